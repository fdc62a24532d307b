//! Where the expressions and paths of all rules are kept.
//!
//! Each is stored once, so that it has one place in the evaluator's memory and is worked out once for a message,
//! however many tables have it. They lie side by side in a few arrays: a message visits hundreds of them, and
//! following pointers through the heap would cost more than evaluating them does.

use std::num::NonZeroU32;
use std::ops::{Index, Range};

use foldhash::HashMap;
use regex::{Regex, RegexBuilder};

use super::expr::{Assertion, Expr, Operand, Path, Root, Segment, Step, Test};

/// The most memory that one pattern compiles to.
const MAX_PATTERN_SIZE: usize = 1 << 20;

macro_rules! ids {
    ($($name:ident),*) => {$(
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        pub struct $name(NonZeroU32);

        impl $name {
            fn at(index: usize) -> Self {
                Self(NonZeroU32::MIN.saturating_add(index as u32))
            }

            #[inline]
            pub fn index(self) -> usize {
                self.0.get() as usize - 1
            }
        }
    )*};
}

ids!(ExprId, StepId, PatternId);

macro_rules! spans {
    ($($name:ident of $field:ident: $items:ty),*) => {$(
        #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
        pub struct $name(u32, u32);

        impl $name {
            fn of(range: Range<usize>) -> Self {
                Self(range.start as u32, range.end as u32)
            }
        }

        impl Index<$name> for Code {
            type Output = $items;

            #[inline]
            fn index(&self, span: $name) -> &$items {
                &self.$field[span.0 as usize..span.1 as usize]
            }
        }
    )*};
}

spans!(Parts of parts: [ExprId], Operands of operands: [Operand], Text of text: str);

#[derive(Debug, Clone, Copy)]
pub struct Node<T> {
    pub item: T,
    pub needs: Needs,
}

impl<T> Node<T> {
    /// It comes out alike in every table, so its result can be remembered for the message.
    #[inline]
    pub fn is_fixed(&self) -> bool {
        self.needs < Needs::Run
    }
}

/// What a result depends on besides the value that it is about. Each includes those before it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Needs {
    /// The message alone, so any thread can work it out.
    Message,
    /// What is known only in the message's turn: the facts, and how much work it may still cause.
    Turn,
    /// One run of a table: its subject, its conditions and its variables.
    Run,
}

#[derive(Debug, Default)]
pub struct Code {
    exprs: Vec<Node<Expr>>,
    steps: Vec<Node<Step>>,
    parts: Vec<ExprId>,
    operands: Vec<Operand>,
    text: String,
    patterns: Vec<Regex>,
}

impl Index<ExprId> for Code {
    type Output = Node<Expr>;

    #[inline]
    fn index(&self, id: ExprId) -> &Node<Expr> {
        &self.exprs[id.index()]
    }
}

impl Index<StepId> for Code {
    type Output = Node<Step>;

    #[inline]
    fn index(&self, id: StepId) -> &Node<Step> {
        &self.steps[id.index()]
    }
}

impl Index<PatternId> for Code {
    type Output = Regex;

    fn index(&self, id: PatternId) -> &Regex {
        &self.patterns[id.index()]
    }
}

impl Code {
    pub fn expr_count(&self) -> usize {
        self.exprs.len()
    }

    pub fn step_count(&self) -> usize {
        self.steps.len()
    }

    /// The expressions directly inside one.
    pub fn inside<'c>(&'c self, expr: &'c Expr) -> &'c [ExprId] {
        match expr {
            Expr::All(parts) | Expr::Any(parts) => &self[*parts],
            Expr::Not(inner) => std::slice::from_ref(inner),
            Expr::Iff(sides) => sides,
            Expr::Constant(_) | Expr::Condition(_) | Expr::Shown(_) | Expr::Flag(_) | Expr::Test(_) => &[],
        }
    }

    pub fn first_test(&self, id: ExprId) -> Option<&Assertion> {
        match &self[id].item {
            Expr::Test(assertion) => Some(assertion),
            other => self.inside(other).iter().find_map(|&part| self.first_test(part)),
        }
    }

    /// From the last to the first.
    pub fn steps_of(&self, path: &Path) -> impl Iterator<Item = &Step> {
        let step = |id: Option<StepId>| id.map(|id| &self[id].item);
        std::iter::successors(step(path.last), move |later| step(later.before))
    }

    pub fn is_fixed(&self, path: &Path) -> bool {
        self.needs_of_path(path) < Needs::Run
    }

    fn needs_of_path(&self, path: &Path) -> Needs {
        if path.root == Root::This { Needs::Run } else { self.needs_up_to(path.last) }
    }

    fn needs_up_to(&self, step: Option<StepId>) -> Needs {
        step.map_or(Needs::Message, |step| self[step].needs)
    }

    fn needs_of_step(&self, step: &Step) -> Needs {
        self.needs_up_to(step.before).max(match step.segment {
            Segment::Fact(_) => Needs::Turn,
            Segment::Filter(filter) => self[filter].needs.max(Needs::Turn),
            _ => Needs::Message,
        })
    }

    fn needs_of_expr(&self, expr: &Expr) -> Needs {
        let of_operand = |operand: &Operand| match operand {
            Operand::Variable(_) => Needs::Run,
            Operand::Path(path, _) => self.needs_of_path(path),
            Operand::Text(_) | Operand::Number(_) | Operand::Boolean(_) => Needs::Message,
        };
        match expr {
            Expr::Condition(_) | Expr::Flag(_) => Needs::Run,
            Expr::Shown(_) => Needs::Turn,
            Expr::Test(Assertion { path, test: Test::Compare(_, _, operands), .. }) => {
                self[*operands].iter().map(of_operand).fold(self.needs_of_path(path), Needs::max)
            }
            Expr::Test(assertion) => self.needs_of_path(&assertion.path),
            other => self.inside(other).iter().map(|&part| self[part].needs).fold(Needs::Message, Needs::max),
        }
    }
}

/// Adds to the code what is not in it yet.
#[derive(Default)]
pub struct Writer {
    pub code: Code,
    exprs: HashMap<Expr, ExprId>,
    steps: HashMap<Step, StepId>,
    parts: HashMap<Vec<ExprId>, Parts>,
    operands: HashMap<Vec<Operand>, Operands>,
    texts: HashMap<String, Text>,
    patterns: HashMap<String, PatternId>,
}

impl Writer {
    pub fn expr(&mut self, item: Expr) -> ExprId {
        let code = &mut self.code;
        *self.exprs.entry(item).or_insert_with(|| {
            let needs = code.needs_of_expr(&item);
            ExprId::at(append(&mut code.exprs, &[Node { item, needs }]).start)
        })
    }

    /// Paths that begin alike share their steps.
    pub fn extend(&mut self, path: &mut Path, segment: Segment) {
        let (code, item) = (&mut self.code, Step { before: path.last, segment });
        path.last = Some(*self.steps.entry(item).or_insert_with(|| {
            let needs = code.needs_of_step(&item);
            StepId::at(append(&mut code.steps, &[Node { item, needs }]).start)
        }));
    }

    pub fn parts(&mut self, parts: Vec<ExprId>) -> Parts {
        *self.parts.entry(parts).or_insert_with_key(|parts| Parts::of(append(&mut self.code.parts, parts)))
    }

    pub fn operands(&mut self, list: Vec<Operand>) -> Operands {
        *self.operands.entry(list).or_insert_with_key(|list| Operands::of(append(&mut self.code.operands, list)))
    }

    pub fn text(&mut self, text: &str) -> Text {
        *self.texts.entry(text.to_owned()).or_insert_with(|| {
            let start = self.code.text.len();
            self.code.text.push_str(text);
            Text::of(start..self.code.text.len())
        })
    }

    pub fn pattern(&mut self, pattern: &str) -> Result<PatternId, regex::Error> {
        if let Some(&known) = self.patterns.get(pattern) {
            return Ok(known);
        }
        let id = PatternId::at(self.code.patterns.len());
        self.code.patterns.push(RegexBuilder::new(pattern).size_limit(MAX_PATTERN_SIZE).build()?);
        self.patterns.insert(pattern.to_owned(), id);
        Ok(id)
    }
}

fn append<T: Copy>(list: &mut Vec<T>, items: &[T]) -> Range<usize> {
    list.extend_from_slice(items);
    list.len() - items.len()..list.len()
}
