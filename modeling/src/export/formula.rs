//! Evaluates the device equations into text, so that exports need no copy of them.

use crate::large_signal::equations::{
    Controls, apply_memory, branches_with, cell_drift, cell_times, current, power_factor,
    trap_state,
};
use crate::large_signal::{Model, Parameter, Part};
use crate::numbers::Real;
use crate::resistor;
use std::cell::{Cell, RefCell};
use std::ops::{Add, Div, Mul, Neg, Sub};

/// What the equations depend on: the [`Controls`], the trap cells, the rise in temperature,
/// and for the corrections, the drain drive and the mean dissipation.
pub(super) const VOLTAGES: [&str; 10] =
    ["vgs", "vgd", "vds", "vdrive", "cell1", "cell2", "cell3", "rise", "vdrain", "usual_watts"];

/// A value that the equations have named.
pub(super) struct Definition {
    pub(super) name: String,
    pub(super) text: String,
    /// Whether it depends on each of [`VOLTAGES`].
    uses: [bool; 10],
    /// Whether it is costly, and used by many others.
    pub(super) is_shared: bool,
}

impl Definition {
    /// The name as a function of those `voltages` that it depends on; a constant stays bare.
    pub(super) fn call(&self, voltages: [&str; 10]) -> String {
        let used: Vec<&str> = voltages
            .into_iter()
            .zip(self.uses)
            .filter_map(|(name, used)| used.then_some(name))
            .collect();
        if used.is_empty() {
            self.name.clone()
        } else {
            format!("{}({})", self.name, used.join(", "))
        }
    }

    pub(super) fn is_constant(&self) -> bool {
        !self.uses.contains(&true)
    }
}

/// Every named value in the order of its use. Among them are `igs`, `igd`, `ids`, `qgs`, `qgd`
/// and `qds`. They call `softplus` and `exp_then_line`, and each other as `mention` writes it.
/// With traps or heat, there are also `drift1` to `drift3`.
pub(super) fn definitions(model: &Model, mention: fn(&Definition) -> String) -> Vec<Definition> {
    let (sheet, kind) = (Sheet::new(mention), model.kind());
    let mut parameters = sheet.constants(kind.parameters());
    let [vgs, vgd, vds, drive, cells @ .., rise, drain_drive, usual_watts] = sheet.voltages();
    if model.has_memory() {
        let traps = parameters[kind.range_of(Part::Traps)].to_vec();
        apply_memory(kind, &mut parameters, trap_state(&traps, cells), rise);
        for (k, name) in ["drift1", "drift2", "drift3"].into_iter().enumerate() {
            cell_drift(cell_times(&traps, k), cells[k], vds).named(name);
        }
    }
    let channel = |vgs, vds| current(kind, &parameters[kind.range_of(Part::Current)], vgs, vds);
    let ids = if model.has(Part::Corrections) {
        sheet.prefix.set("dc_");
        let watts = (vds * channel(vgs, vds)).named("watts");
        sheet.prefix.set("");
        channel(drive, drain_drive)
            * power_factor(&parameters[kind.range_of(Part::Corrections)], watts, usual_watts)
    } else {
        channel(drive, vds)
    };
    branches_with(ids, kind, &parameters, Controls { vgs, vgd, vds, drive });
    sheet.definitions.take()
}

/// Likewise for a resistor. `current` is the last, of `vds` and `rise`.
pub(super) fn resistor_definitions(mention: fn(&Definition) -> String) -> Vec<Definition> {
    let sheet = Sheet::new(mention);
    let [_, _, volts, .., rise, _, _] = sheet.voltages();
    let above_reference =
        sheet.atom("Tamb".into(), [false; 10]) + -resistor::REFERENCE_CELSIUS + rise;
    resistor::current(&sheet.constants(resistor::PARAMETERS.iter()), volts, above_reference)
        .named("current");
    sheet.definitions.take()
}

/// The shortest text that reads back as `value`, and never as an integer.
pub(super) fn number(value: f64) -> String {
    format!("{value:?}")
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Binding {
    Sum,
    Product,
    Atom,
}

#[derive(Clone)]
struct Term {
    text: String,
    binding: Binding,
    uses: [bool; 10],
}

struct Sheet {
    terms: RefCell<Vec<Term>>,
    definitions: RefCell<Vec<Definition>>,
    mention: fn(&Definition) -> String,
    /// Before each name, for an equation that is evaluated twice.
    prefix: Cell<&'static str>,
}

#[derive(Clone, Copy)]
struct Formula<'a>(&'a Sheet, usize);

impl Sheet {
    fn new(mention: fn(&Definition) -> String) -> Self {
        Self {
            terms: RefCell::default(),
            definitions: RefCell::default(),
            mention,
            prefix: Cell::default(),
        }
    }

    fn constants(&self, parameters: impl Iterator<Item = &'static Parameter>) -> Vec<Formula<'_>> {
        parameters.map(|parameter| self.atom(parameter.name.into(), [false; 10])).collect()
    }

    fn voltages(&self) -> [Formula<'_>; 10] {
        std::array::from_fn(|k| self.atom(VOLTAGES[k].into(), std::array::from_fn(|l| l == k)))
    }

    fn add(&self, term: Term) -> Formula<'_> {
        let mut terms = self.terms.borrow_mut();
        terms.push(term);
        Formula(self, terms.len() - 1)
    }

    fn atom(&self, text: String, uses: [bool; 10]) -> Formula<'_> {
        self.add(Term { text, binding: Binding::Atom, uses })
    }
}

impl Formula<'_> {
    fn term(self) -> Term {
        self.0.terms.borrow()[self.1].clone()
    }

    fn constant(self, value: f64) -> Self {
        self.0.atom(
            if value < 0.0 { format!("({})", number(value)) } else { number(value) },
            [false; 10],
        )
    }

    fn define(self, name: &str, is_shared: bool) -> Self {
        let Term { text, uses, .. } = self.term();
        let name = format!("{}{name}", self.0.prefix.get());
        let definition = Definition { name, text, uses, is_shared };
        let mention = (self.0.mention)(&definition);
        self.0.definitions.borrow_mut().push(definition);
        self.0.atom(mention, uses)
    }

    fn call(self, function: &str) -> Self {
        let Term { text, uses, .. } = self.term();
        self.0.atom(format!("{function}({text})"), uses)
    }

    fn join(self, operator: char, other: Self, binding: Binding) -> Self {
        let (left, right) = (self.term(), other.term());
        let enclosed = |term: &Term, is_needed: bool| {
            if is_needed { format!("({})", term.text) } else { term.text.clone() }
        };
        let (first, second) =
            (enclosed(&left, left.binding < binding), enclosed(&right, right.binding <= binding));
        let uses = std::array::from_fn(|k| left.uses[k] || right.uses[k]);
        self.0.add(Term { text: format!("{first} {operator} {second}"), binding, uses })
    }
}

macro_rules! infix {
    ($($name:ident::$method:ident $operator:literal $binding:ident),*) => {$(
        impl $name for Formula<'_> {
            type Output = Self;
            fn $method(self, other: Self) -> Self {
                self.join($operator, other, Binding::$binding)
            }
        }

        impl $name<f64> for Formula<'_> {
            type Output = Self;
            fn $method(self, other: f64) -> Self {
                self.join($operator, self.constant(other), Binding::$binding)
            }
        }
    )*};
}
infix!(Add::add '+' Sum, Sub::sub '-' Sum, Mul::mul '*' Product, Div::div '/' Product);

impl Neg for Formula<'_> {
    type Output = Self;
    fn neg(self) -> Self {
        let Term { text, binding, uses } = self.term();
        self.0.atom(
            if binding == Binding::Atom { format!("(-{text})") } else { format!("(-({text}))") },
            uses,
        )
    }
}

impl Real for Formula<'_> {
    fn exp(self) -> Self {
        self.call("exp")
    }

    fn ln(self) -> Self {
        self.call("ln")
    }

    fn sqrt(self) -> Self {
        self.call("sqrt")
    }

    fn tanh(self) -> Self {
        self.call("tanh")
    }

    fn softplus(self) -> Self {
        self.call("softplus")
    }

    fn exp_then_line(self) -> Self {
        self.call("exp_then_line")
    }

    fn named(self, name: &'static str) -> Self {
        self.define(name, false)
    }

    fn shared(self, name: &'static str) -> Self {
        self.define(name, true)
    }

    fn prefix_names(self, prefix: &'static str) {
        self.0.prefix.set(prefix);
    }
}
