#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| histune::fuzzing::table_file(bytes));
