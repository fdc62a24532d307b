//! The wall time and peak memory of a whole process.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::num::NonZeroUsize;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use crate::Result;

const GNU_TIME: &str = "/usr/bin/time";

pub struct Cost {
    /// The median.
    pub seconds: f64,
    /// The greatest of any run.
    pub peak_kib: u64,
}

/// Runs a program, which must exit with `exit`, and leaves what it printed in `output`.
pub fn measure(program: &OsStr, arguments: &[&OsStr], exit: i32, output: &Path, runs: NonZeroUsize) -> Result<Cost> {
    let peak_file = output.with_extension("peak");
    let (mut times, mut peak_kib) = (Vec::new(), 0);
    for _ in 0..runs.get() {
        let mut command = Command::new(GNU_TIME);
        command.args(["--quiet", "--format=%M", "--output"]).arg(&peak_file);
        command.arg(program).args(arguments).stdout(File::create(output)?);
        let start = Instant::now();
        let ended = command.output().map_err(|error| format!("cannot run {GNU_TIME} (GNU time): {error}"))?;
        times.push(start.elapsed());
        if ended.status.code() != Some(exit) {
            let complaint = String::from_utf8_lossy(&ended.stderr);
            return Err(format!("{} ended with {}, not {exit}\n{complaint}", program.display(), ended.status).into());
        }
        peak_kib = peak_kib.max(fs::read_to_string(&peak_file)?.trim().parse()?);
    }
    times.sort();
    Ok(Cost { seconds: times[times.len() / 2].as_secs_f64(), peak_kib })
}
