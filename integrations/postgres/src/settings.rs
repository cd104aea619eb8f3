//! The settings under `histune.`.

use std::ffi::{CStr, CString, c_int, c_void};
use std::time::Duration;

use pgrx::prelude::*;
use pgrx::{GucContext, GucEnum, GucFlags, GucRegistry, GucSetting, PostgresGucEnum};

use crate::shared;

#[derive(PostgresGucEnum, Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    #[name = c"off"]
    Off,
    #[name = c"learn"]
    Learn,
    #[name = c"estimate"]
    Estimate,
    #[name = c"on"]
    On,
    #[name = c"auto"]
    Auto,
}

const RELEASE: &CStr =
    match CStr::from_bytes_with_nul(concat!(env!("CARGO_PKG_VERSION"), "\0").as_bytes()) {
        Ok(release) => release,
        Err(_) => c"",
    };

static SERVER: GucSetting<Option<CString>> =
    GucSetting::<Option<CString>>::new(Some(c"127.0.0.1:7433"));
static TOKEN: GucSetting<Option<CString>> = GucSetting::<Option<CString>>::new(None);
static VERSION: GucSetting<Option<CString>> = GucSetting::<Option<CString>>::new(Some(RELEASE));
static MODE: GucSetting<Mode> = GucSetting::<Mode>::new(Mode::Off);
static EXPLAIN: GucSetting<bool> = GucSetting::<bool>::new(false);
static DEADLINE_MS: GucSetting<i32> = GucSetting::<i32>::new(50);
static MIN_DURATION_MS: GucSetting<i32> = GucSetting::<i32>::new(10);

/// Which daemon to call, and as whom.
#[derive(Clone, PartialEq, Eq)]
pub struct Target {
    pub address: String,
    pub token: Option<String>,
}

pub fn define() {
    GucRegistry::define_string_guc(
        c"histune.version",
        c"The release of histune that the library is of.",
        c"",
        &VERSION,
        GucContext::Internal,
        GucFlags::default(),
    );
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
    // SAFETY: the hooks are guarded.
    unsafe {
        GucRegistry::define_enum_guc_with_hooks(
            c"histune.mode",
            c"Whether to report true counts (learn), to plan with histune's (estimate), or both (on).",
            c"In the mode auto, a slow statement gets histune's plan only while that wins.",
            &MODE,
            GucContext::Userset,
            GucFlags::EXPLAIN,
            Some(check_mode),
            Some(assign_mode),
            None,
        );
        GucRegistry::define_bool_guc_with_hooks(
            c"histune.explain",
            c"Whether EXPLAIN marks the estimates that are histune's, and gives the statement's verdict.",
            c"",
            &EXPLAIN,
            GucContext::Userset,
            GucFlags::default(),
            None,
            Some(assign_explain),
            None,
        );
    }
    GucRegistry::define_int_guc(
        c"histune.min_duration",
        c"In the mode auto, the least that a statement must cost to be given a trial.",
        c"",
        &MIN_DURATION_MS,
        0,
        i32::MAX,
        GucContext::Suset,
        GucFlags::UNIT_MS,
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

#[pg_guard]
unsafe extern "C-unwind" fn check_mode(
    mode: *mut c_int,
    _extra: *mut *mut c_void,
    _source: pg_sys::GucSource::Type,
) -> bool {
    const DETAIL: &CStr =
        c"The mode auto needs histune in shared_preload_libraries, since all backends share its verdicts.";
    unsafe {
        let is_possible = Mode::from_ordinal(*mode) != Mode::Auto || shared::is_preloaded();
        if !is_possible {
            pg_sys::GUC_check_errdetail_string = DETAIL.as_ptr().cast_mut();
        }
        is_possible
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn assign_mode(new: c_int, _extra: *mut c_void) {
    let (old, new) = (mode(), Mode::from_ordinal(new));
    unsafe {
        if new != Mode::Off {
            pg_sys::EnableQueryId();
        }
        if old != new && [old, new].iter().any(|mode| !matches!(mode, Mode::Off | Mode::Learn)) {
            pg_sys::ResetPlanCache();
        }
    }
}

/// A plan's nodes are marked as it is made.
#[pg_guard]
unsafe extern "C-unwind" fn assign_explain(new: bool, _extra: *mut c_void) {
    if new && !explains() {
        unsafe { pg_sys::ResetPlanCache() };
    }
}

impl Mode {
    pub fn learns(self) -> bool {
        matches!(self, Self::Learn | Self::On | Self::Auto)
    }

    /// Whether every statement is planned with histune's estimates.
    pub fn estimates(self) -> bool {
        matches!(self, Self::Estimate | Self::On)
    }
}

pub fn mode() -> Mode {
    MODE.get()
}

pub fn explains() -> bool {
    EXPLAIN.get()
}

/// In milliseconds.
pub fn min_duration() -> f64 {
    MIN_DURATION_MS.get().into()
}

pub fn deadline() -> Duration {
    Duration::from_millis(DEADLINE_MS.get().unsigned_abs().into())
}

pub fn target() -> Target {
    let [address, token] =
        [&SERVER, &TOKEN].map(|text| text.get().and_then(|text| text.into_string().ok()));
    Target { address: address.unwrap_or_default(), token: token.filter(|token| !token.is_empty()) }
}
