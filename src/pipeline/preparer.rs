//! Making batches ready for the engine, on any number of threads at once.

use std::sync::mpsc::SyncSender;
use std::sync::{Arc, Mutex, PoisonError};

use super::Settings;
use super::batch::{Batch, Storage};
use super::reader::{Baton, Place, Reader};
use crate::capture::Event;
use crate::engine::Scout;
use crate::rules::RuleSet;
use crate::security::Keys;

pub struct Preparer {
    reader: Arc<Mutex<Reader>>,
    keys: Arc<Keys>,
    rules: Arc<RuleSet>,
    scout: Option<Scout>,
    unfinished: Option<Unfinished>,
}

/// The rest of a run that opened to more than a batch holds. It keeps the baton, since no later run may overtake it.
struct Unfinished {
    events: Vec<Event>,
    baton: Box<Baton>,
    after: SyncSender<Box<Baton>>,
}

impl Preparer {
    pub fn new(reader: Arc<Mutex<Reader>>, settings: &Settings) -> Self {
        Self { reader, keys: settings.keys.clone(), rules: settings.rules.clone(), scout: None, unfinished: None }
    }

    /// The next batch, with its turn at the engine.
    pub fn next(&mut self, mut storage: Storage, with_groundwork: bool) -> Option<(u64, Batch)> {
        let (keys, rules) = (&self.keys, &self.rules);
        let (mut batch, mut baton, after) = match self.unfinished.take() {
            Some(Unfinished { events, baton, after }) => {
                storage.events = events;
                (Batch::open(storage, keys, rules), baton, after)
            }
            None => {
                let Place { before, after } =
                    self.reader.lock().unwrap_or_else(PoisonError::into_inner).next_run(&mut storage.events)?;
                (Batch::open(storage, keys, rules), before.recv().ok()?, after)
            }
        };
        batch.settle(&mut baton.tracker);
        let turn = baton.turn;
        baton.turn += 1;
        match batch.unopened() {
            // This fails only when nobody is left to take it.
            [] => drop(after.send(baton)),
            rest => self.unfinished = Some(Unfinished { events: rest.to_vec(), baton, after }),
        }
        if with_groundwork {
            batch.survey(self.scout.get_or_insert_with(|| Scout::new(rules)));
        }
        Some((turn, batch))
    }
}
