//! The settings under `histune.`.

use std::ffi::CString;
use std::time::Duration;

use pgrx::{GucContext, GucFlags, GucRegistry, GucSetting, PostgresGucEnum, pg_sys};

#[derive(PostgresGucEnum, Clone, Copy, PartialEq, Eq)]
enum Mode {
    #[name = c"off"]
    Off,
    #[name = c"learn"]
    Learn,
    #[name = c"estimate"]
    Estimate,
    #[name = c"on"]
    On,
}

static SERVER: GucSetting<Option<CString>> =
    GucSetting::<Option<CString>>::new(Some(c"127.0.0.1:7433"));
static TOKEN: GucSetting<Option<CString>> = GucSetting::<Option<CString>>::new(None);
static MODE: GucSetting<Mode> = GucSetting::<Mode>::new(Mode::Off);
static DEADLINE_MS: GucSetting<i32> = GucSetting::<i32>::new(50);

/// Which daemon to call, and as whom.
#[derive(Clone, PartialEq, Eq)]
pub struct Target {
    pub address: String,
    pub token: Option<String>,
}

pub fn define() {
    GucRegistry::define_string_guc(
        c"histune.server",
        c"The daemon: host:port, a URL, or unix:PATH.",
        c"",
        &SERVER,
        GucContext::Suset,
        GucFlags::default(),
    );
    GucRegistry::define_string_guc(
        c"histune.token",
        c"The bearer token that the daemon asks for.",
        c"",
        &TOKEN,
        GucContext::Suset,
        GucFlags::SUPERUSER_ONLY | GucFlags::NO_SHOW_ALL,
    );
    GucRegistry::define_enum_guc(
        c"histune.mode",
        c"Whether to report true counts (learn), to plan with histune's (estimate), or both (on).",
        c"",
        &MODE,
        GucContext::Userset,
        GucFlags::EXPLAIN,
    );
    GucRegistry::define_int_guc(
        c"histune.deadline",
        c"The longest that planning a query waits for the daemon.",
        c"",
        &DEADLINE_MS,
        1,
        60_000,
        GucContext::Userset,
        GucFlags::UNIT_MS,
    );
    // SAFETY: the prefix is a C string that outlives the process.
    unsafe { pg_sys::MarkGUCPrefixReserved(c"histune".as_ptr()) };
}

pub fn learns() -> bool {
    matches!(MODE.get(), Mode::Learn | Mode::On)
}

pub fn estimates() -> bool {
    matches!(MODE.get(), Mode::Estimate | Mode::On)
}

pub fn deadline() -> Duration {
    Duration::from_millis(DEADLINE_MS.get().unsigned_abs().into())
}

pub fn target() -> Target {
    let [address, token] =
        [&SERVER, &TOKEN].map(|text| text.get().and_then(|text| text.into_string().ok()));
    Target { address: address.unwrap_or_default(), token: token.filter(|token| !token.is_empty()) }
}
