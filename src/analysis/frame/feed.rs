//! Handing runs to a frame in batches, so that one thread reads the database while another takes their JSON apart.

use std::cell::OnceCell;
use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Mutex, PoisonError, mpsc};
use std::thread;

use super::build::{Builder, Shared};

use super::column::ColumnSource;
use super::table::Frame;
use crate::model::column::RunField;
use crate::model::context::Outdated;
use crate::model::error::Result;
use crate::model::run::RunStatus;

const BATCH_BYTES: usize = 128 << 10;
/// With a [`RowSelector`], a frame is shrunk once it has this many rows, or twice as many as were last kept.
const SHRUNK_AT: usize = 1000;

/// Chooses those of some rows that are worth keeping.
pub trait RowSelector: Sync {
    fn pick(&self, frame: &Frame, rows: &[usize]) -> Vec<usize>;
}

/// The names and values of the cells that the rows of a context share.
type Controls = Vec<(String, String)>;

/// One call on a feed. Its ranges are of the batch's text.
enum Item {
    Context(u32, Controls),
    Begin(u32),
    Field(RunField, Range<usize>),
    Variable(Range<usize>, Range<usize>),
    Output(Range<usize>),
    Case(Range<usize>),
    Stage(Range<usize>, Range<usize>),
    Computed(ColumnSource, Range<usize>, Range<usize>),
    Convert(Range<usize>, f64),
    End(RunStatus, Option<Outdated>),
}

#[derive(Default)]
struct Batch {
    text: String,
    items: Vec<Item>,
}

/// Takes the cells of runs. The `add_` methods fill a row between [`Self::begin_row`] and [`Self::end_row`].
pub struct Feed<'a> {
    batch: Batch,
    send: &'a dyn Fn(Batch),
}

impl Feed<'_> {
    fn copy(&mut self, text: &str) -> Range<usize> {
        let start = self.batch.text.len();
        self.batch.text.push_str(text);
        start..self.batch.text.len()
    }

    /// Gives the controls that all rows of a context share, before the first of them.
    pub fn add_context(&mut self, context: u32, controls: Controls) {
        self.batch.items.push(Item::Context(context, controls));
    }

    pub fn begin_row(&mut self, context: u32) {
        self.batch.items.push(Item::Begin(context));
    }

    pub fn add_field(&mut self, field: RunField, text: &str) {
        let item = Item::Field(field, self.copy(text));
        self.batch.items.push(item);
    }

    pub fn add_variable(&mut self, name: &str, value: &str) {
        let item = Item::Variable(self.copy(name), self.copy(value));
        self.batch.items.push(item);
    }

    pub fn add_output(&mut self, json: &str) {
        let item = Item::Output(self.copy(json));
        self.batch.items.push(item);
    }

    /// Adds the fields of the run's case, which are a JSON object.
    pub fn add_case(&mut self, json: &str) {
        let item = Item::Case(self.copy(json));
        self.batch.items.push(item);
    }

    /// Adds the values of a stage that the run used, which are a JSON object.
    pub fn add_stage(&mut self, name: &str, json: &str) {
        let item = Item::Stage(self.copy(name), self.copy(json));
        self.batch.items.push(item);
    }

    /// Adds a cell that has been worked out for the run, as JSON.
    pub fn add_computed(&mut self, source: ColumnSource, name: &str, json: &str) {
        let item = Item::Computed(source, self.copy(name), self.copy(json));
        self.batch.items.push(item);
    }

    /// Has the number in an output or an aggregate that was just added multiplied, to bring it to the common unit.
    pub fn convert(&mut self, name: &str, factor: f64) {
        let item = Item::Convert(self.copy(name), factor);
        self.batch.items.push(item);
    }

    pub fn end_row(&mut self, status: RunStatus, outdated: Option<Outdated>) {
        self.batch.items.push(Item::End(status, outdated));
        if self.batch.text.len() >= BATCH_BYTES {
            let next = Batch {
                text: String::with_capacity(BATCH_BYTES + BATCH_BYTES / 8),
                items: Vec::with_capacity(self.batch.items.len() + 64),
            };
            (self.send)(std::mem::replace(&mut self.batch, next));
        }
    }
}

/// The receiving end of a feed.
struct Filler<'a> {
    builder: Builder,
    picker: Option<&'a dyn RowSelector>,
    shrunk_at: usize,
    /// The context of the row that is being filled.
    context: u32,
    controls: HashMap<u32, Controls>,
    shared: HashMap<u32, Vec<Shared>>,
}

impl Filler<'_> {
    fn take(&mut self, Batch { text, items }: Batch) {
        for item in items {
            match item {
                Item::Context(context, controls) => _ = self.controls.insert(context, controls),
                Item::Begin(context) => self.begin_row(context),
                Item::Field(field, at) => self.builder.add_field(field, &text[at]),
                Item::Variable(name, value) => self.builder.add_variable(&text[name], &text[value]),
                Item::Output(at) => self.builder.add_output(&text[at]),
                Item::Case(at) => self.builder.add_case(&text[at]),
                Item::Stage(name, json) => self.builder.add_stage(&text[name], &text[json]),
                Item::Computed(source, name, json) => {
                    self.builder.add_computed(source, &text[name], &text[json])
                }
                Item::Convert(name, factor) => self.builder.convert(&text[name], factor),
                Item::End(status, outdated) => self.end_row(status, outdated),
            }
        }
    }

    fn begin_row(&mut self, context: u32) {
        self.context = context;
        let cells = self.shared.entry(context).or_insert_with(|| {
            let controls = self.controls.get(&context).into_iter().flatten();
            controls
                .map(|(name, value)| self.builder.share_control(name, value))
                .collect()
        });
        cells.iter().for_each(|&cell| self.builder.add_shared(cell));
    }

    fn end_row(&mut self, status: RunStatus, outdated: Option<Outdated>) {
        self.builder.end_row(status, outdated, self.context);
        let frame = &mut self.builder.frame;
        if let Some(picker) = self.picker.filter(|_| frame.row_count() >= self.shrunk_at) {
            frame.shrink(picker);
            self.shared.clear();
            self.shrunk_at = SHRUNK_AT.max(2 * frame.row_count());
        }
    }
}

impl Builder {
    /// Adds the rows that `read` feeds it. With a picker, those that it does not choose may be dropped on the way.
    pub fn fill(
        self,
        picker: Option<&dyn RowSelector>,
        read: impl FnOnce(&mut Feed) -> Result<()>,
    ) -> Result<Self> {
        let filler = Mutex::new(Filler {
            builder: self,
            picker,
            shrunk_at: SHRUNK_AT,
            context: 0,
            controls: HashMap::new(),
            shared: HashMap::new(),
        });
        let take = |batch| {
            filler
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .take(batch)
        };
        let last = thread::scope(|scope| {
            let start = || {
                let (sender, batches) = mpsc::sync_channel(4);
                let work = move || batches.into_iter().for_each(take);
                thread::Builder::new()
                    .spawn_scoped(scope, work)
                    .ok()
                    .and(Some(sender))
            };
            // Most frames are one batch, and need no thread.
            let worker = OnceCell::new();
            let send = |batch| match worker.get_or_init(start) {
                Some(sender) => _ = sender.send(batch),
                None => take(batch),
            };
            let mut feed = Feed {
                batch: Batch::default(),
                send: &send,
            };
            read(&mut feed).map(|()| feed.batch)
        })?;
        take(last);
        Ok(filler
            .into_inner()
            .unwrap_or_else(PoisonError::into_inner)
            .builder)
    }
}
