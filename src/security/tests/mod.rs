//! Tests of both stages together, on whole messages.

mod captures;

use std::path::PathBuf;
use std::sync::Arc;

use super::{KeyTracker, Keys, Opened};
use crate::capture::Event;
use crate::wire::Arena;

/// Opens one event after another, as the pipeline does.
struct Run {
    keys: Arc<Keys>,
    tracker: KeyTracker,
}

impl Run {
    fn new(key_files: &[&str]) -> Self {
        let mut keys = Keys::default();
        key_files.iter().for_each(|text| keys.add("test", text.as_bytes()).unwrap());
        let keys = Arc::new(keys);
        Self { tracker: KeyTracker::new(keys.clone()), keys }
    }

    fn open<T>(&mut self, event: &Event, look: impl FnOnce(&[Opened]) -> T) -> T {
        let arena = Arena::new();
        let mut opened = self.keys.open(event, &arena);
        self.tracker.settle(event, &mut opened, &arena);
        look(&opened)
    }
}

fn project_file(path: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join(path)
}

fn shared_file(path: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("MCXLINT_SHARED").expect("MCXLINT_SHARED names the shared folder")).join(path)
}
