//! The timers and counters of TS 24.380 and the delay limits of TS 22.179, as the profile gives them.

use std::time::Duration;

/// The greatest value of a setting, in its own unit. It keeps sums of them far from overflow.
const MAX_VALUE: f64 = 1e6;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Unit {
    Seconds,
    Count,
    Milliseconds,
}

macro_rules! settings {
    ($($variant:ident $name:literal $default:literal $unit:ident $about:literal,)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub enum Setting { $($variant,)* }

        impl Setting {
            const ALL: &[Self] = &[$(Self::$variant),*];

            /// Its key in the profile.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            pub fn default_value(self) -> f64 {
                match self { $(Self::$variant => $default,)* }
            }

            pub fn about(self) -> &'static str {
                match self { $(Self::$variant => $about,)* }
            }

            fn unit(self) -> Unit {
                match self { $(Self::$variant => Unit::$unit,)* }
            }
        }
    };
}

// The defaults are those of openMCX and of NIST's psc-ns3. A deployment configures its own.
settings! {
    T1 "T1" 4.0 Seconds "End of RTP media: the silence after which the server takes the floor back",
    T2 "T2" 30.0 Seconds "Stop talking: the longest burst",
    T3 "T3" 3.0 Seconds "Stop talking grace, after Floor Revoke",
    T8 "T8" 1.0 Seconds "Between repeats of Floor Revoke",
    T20 "T20" 1.0 Seconds "Between repeats of Floor Granted",
    C20 "C20" 3.0 Count "The most times that Floor Granted is sent",
    T55 "T55" 2.0 Seconds "Between repeats of Connect",
    C55 "C55" 3.0 Count "The most times that Connect is sent",
    T56 "T56" 2.0 Seconds "Between repeats of Disconnect",
    C56 "C56" 3.0 Count "The most times that Disconnect is sent",
    T100 "T100" 1.0 Seconds "Between repeats of Floor Release",
    C100 "C100" 3.0 Count "The most times that Floor Release is sent",
    T101 "T101" 1.0 Seconds "Between repeats of Floor Request",
    C101 "C101" 3.0 Count "The most times that Floor Request is sent",
    T104 "T104" 1.0 Seconds "Between repeats of Floor Queue Position Request",
    C104 "C104" 3.0 Count "The most times that Floor Queue Position Request is sent",
    FloorAccess "floor-access" 300.0 Milliseconds "From Floor Request to Floor Granted",
    CallSetup "call-setup" 1000.0 Milliseconds "From the UE's INVITE to its 200, or from its REFER to Connect",
    LateEntry "late-entry" 350.0 Milliseconds "From joining a call in which somebody talks to the first media",
}

/// A section of the profile that holds settings.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Section {
    Timers,
    Limits,
}

impl Section {
    pub fn settings(self) -> impl Iterator<Item = Setting> + Clone {
        let is_here = move |setting: &Setting| (setting.unit() == Unit::Milliseconds) == (self == Self::Limits);
        Setting::ALL.iter().copied().filter(is_here)
    }
}

#[derive(Debug, Clone, Default)]
pub struct Timers([Option<f64>; Setting::ALL.len()]);

impl Timers {
    /// Takes a value from the profile, or says what it should have been.
    pub fn set(&mut self, setting: Setting, value: &toml::Value) -> Result<(), &'static str> {
        let whole = value.as_integer().map(|number| number as f64);
        let (number, wanted) = match setting.unit() {
            Unit::Seconds => (whole.or(value.as_float()), "a number of seconds, above 0 and at most 1000000"),
            Unit::Milliseconds => (whole.or(value.as_float()), "a number of milliseconds, above 0 and at most 1000000"),
            Unit::Count => (whole, "a whole number from 1 to 1000000"),
        };
        self.0[setting as usize] = Some(number.filter(|&number| number > 0.0 && number <= MAX_VALUE).ok_or(wanted)?);
        Ok(())
    }

    /// Whether the tester vouches for the value. A default is only a guess at what the product was configured with.
    pub fn is_set(&self, setting: Setting) -> bool {
        self.0[setting as usize].is_some()
    }

    pub fn value(&self, setting: Setting) -> f64 {
        self.0[setting as usize].unwrap_or(setting.default_value())
    }

    pub fn duration(&self, timer: Setting) -> Duration {
        Duration::from_secs_f64(self.value(timer))
    }

    pub fn count(&self, counter: Setting) -> u32 {
        self.value(counter) as u32
    }

    /// Such as `T101 = 1 s (the default)`.
    pub fn describe(&self, setting: Setting) -> String {
        let unit = if setting.unit() == Unit::Seconds { " s" } else { "" };
        let origin = if self.is_set(setting) { "from the profile" } else { "the default" };
        format!("{} = {}{unit} ({origin})", setting.name(), self.value(setting))
    }
}
