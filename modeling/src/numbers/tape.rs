//! Reverse-mode differentiation. An equation cannot branch, so one recording serves every point.

use super::{Numeric, Real};
use std::cell::RefCell;
use std::ops::{Add, Div, Mul, Neg, Sub};

#[derive(Clone, Copy)]
enum Function {
    Exp,
    Ln,
    Sqrt,
    Tanh,
    Softplus,
    ExpThenLine,
}

/// Its operands are the places of earlier operations.
#[derive(Clone, Copy)]
enum Operation {
    /// The input of this index.
    Input(usize),
    Add(usize, usize),
    Sub(usize, usize),
    Mul(usize, usize),
    Div(usize, usize),
    Shift(usize, f64),
    Scale(usize, f64),
    Call(usize, Function),
}

impl Operation {
    fn operands_mut(&mut self) -> impl Iterator<Item = &mut usize> {
        let operands = match self {
            Self::Input(_) => [None, None],
            Self::Add(a, b) | Self::Sub(a, b) | Self::Mul(a, b) | Self::Div(a, b) => {
                [Some(a), Some(b)]
            }
            Self::Shift(a, _) | Self::Scale(a, _) | Self::Call(a, _) => [Some(a), None],
        };
        operands.into_iter().flatten()
    }
}

/// Records what an equation does to its inputs.
#[derive(Default)]
pub(crate) struct Tape(RefCell<Vec<Operation>>);

/// A value on a tape.
#[derive(Clone, Copy)]
pub(crate) struct Traced<'a>(&'a Tape, usize);

impl Tape {
    pub(crate) fn inputs(&self, count: usize) -> Vec<Traced<'_>> {
        (0..count).map(|index| self.record(Operation::Input(index))).collect()
    }

    fn record(&self, operation: Operation) -> Traced<'_> {
        let mut operations = self.0.borrow_mut();
        operations.push(operation);
        Traced(self, operations.len() - 1)
    }
}

impl Traced<'_> {
    /// The operations that lead to this value, and no others.
    pub(crate) fn program(self) -> Program {
        let mut all = self.0.0.borrow()[..=self.1].to_vec();
        let mut is_needed = vec![false; all.len()];
        is_needed[self.1] = true;
        for place in (0..all.len()).rev() {
            if is_needed[place] {
                all[place].operands_mut().for_each(|operand| is_needed[*operand] = true);
            }
        }
        let mut new_places = vec![0; all.len()];
        let mut program = Program::default();
        for (place, mut operation) in all.into_iter().enumerate().filter(|(k, _)| is_needed[*k]) {
            operation.operands_mut().for_each(|operand| *operand = new_places[*operand]);
            new_places[place] = program.operations.len();
            program.operations.push(operation);
            if let Operation::Input(index) = operation {
                program.inputs.push(index);
            }
        }
        program
    }
}

/// A recorded equation.
#[derive(Default, Clone)]
pub(crate) struct Program {
    /// The inputs come first.
    operations: Vec<Operation>,
    /// The indices of the inputs that it uses, rising.
    pub(crate) inputs: Vec<usize>,
}

/// The numbers of one run of a program.
pub(crate) struct Registers<T> {
    /// The caller sets the first of them, to the inputs that the program uses.
    pub(crate) values: Vec<T>,
    /// After a run, the first of them are the result's derivatives by those inputs.
    pub(crate) derivatives: Vec<T>,
    function_slopes: Vec<T>,
}

impl Program {
    pub(crate) fn registers<T: Numeric>(&self) -> Registers<T> {
        let zeros = vec![T::constant(0.0); self.operations.len()];
        Registers { values: zeros.clone(), derivatives: zeros.clone(), function_slopes: zeros }
    }

    #[inline(always)]
    pub(crate) fn run<T: Numeric>(&self, registers: &mut Registers<T>) -> T {
        let Registers { values, derivatives, function_slopes } = registers;
        let steps = self.inputs.len()..self.operations.len();
        for place in steps.clone() {
            values[place] = match self.operations[place] {
                Operation::Input(_) => values[place],
                Operation::Add(a, b) => values[a] + values[b],
                Operation::Sub(a, b) => values[a] - values[b],
                Operation::Mul(a, b) => values[a] * values[b],
                Operation::Div(a, b) => values[a] / values[b],
                Operation::Shift(a, amount) => values[a] + amount,
                Operation::Scale(a, factor) => values[a] * factor,
                Operation::Call(a, function) => {
                    let (value, slope) = with_slope(function, values[a]);
                    function_slopes[place] = slope;
                    value
                }
            };
        }
        derivatives.fill(T::constant(0.0));
        derivatives[steps.end - 1] = T::constant(1.0);
        for place in steps.clone().rev() {
            let outer = derivatives[place];
            let (operand, share) = match self.operations[place] {
                Operation::Input(_) => continue,
                Operation::Add(a, b) => {
                    derivatives[b] = derivatives[b] + outer;
                    (a, outer)
                }
                Operation::Sub(a, b) => {
                    derivatives[b] = derivatives[b] - outer;
                    (a, outer)
                }
                Operation::Mul(a, b) => {
                    derivatives[b] = derivatives[b] + outer * values[a];
                    (a, outer * values[b])
                }
                Operation::Div(a, b) => {
                    let share = outer / values[b];
                    derivatives[b] = derivatives[b] - share * values[place];
                    (a, share)
                }
                Operation::Shift(a, _) => (a, outer),
                Operation::Scale(a, factor) => (a, outer * factor),
                Operation::Call(a, _) => (a, outer * function_slopes[place]),
            };
            derivatives[operand] = derivatives[operand] + share;
        }
        values[steps.end - 1]
    }
}

#[inline(always)]
fn with_slope<T: Numeric>(function: Function, x: T) -> (T, T) {
    match function {
        Function::Exp => {
            let value = x.exp();
            (value, value)
        }
        Function::Ln => (x.ln(), T::constant(1.0) / x),
        Function::Sqrt => {
            let value = x.sqrt();
            (value, T::constant(0.5) / value)
        }
        Function::Tanh => {
            let value = x.tanh();
            (value, -(value * value) + 1.0)
        }
        Function::Softplus => x.softplus_with_slope(),
        Function::ExpThenLine => x.exp_then_line_with_slope(),
    }
}

macro_rules! record {
    ($($name:ident::$method:ident($right:ty) => $operation:ident($($field:tt)?);)*) => {$(
        impl $name<$right> for Traced<'_> {
            type Output = Self;
            fn $method(self, other: $right) -> Self {
                self.0.record(Operation::$operation(self.1, other$(.$field)?))
            }
        }
    )*};
    ($($method:ident => $function:ident),*) => {$(
        fn $method(self) -> Self {
            self.0.record(Operation::Call(self.1, Function::$function))
        }
    )*};
}

record! {
    Add::add(Self) => Add(1);
    Sub::sub(Self) => Sub(1);
    Mul::mul(Self) => Mul(1);
    Div::div(Self) => Div(1);
    Add::add(f64) => Shift();
    Mul::mul(f64) => Scale();
}

impl Neg for Traced<'_> {
    type Output = Self;
    fn neg(self) -> Self {
        self * -1.0
    }
}

impl Real for Traced<'_> {
    record!(exp => Exp, ln => Ln, sqrt => Sqrt, tanh => Tanh, softplus => Softplus, exp_then_line => ExpThenLine);
}

#[cfg(test)]
mod tests {
    use super::{Real, Tape};

    fn mixture<T: Real>(x: T, y: T) -> T {
        let logarithm = (x * x + y.exp()).sqrt().ln();
        logarithm * (x * y).tanh() / (x - y * 0.5).softplus() - (-x + -0.2).exp_then_line() * y
    }

    #[test]
    fn derivatives_match_differences_and_an_unused_input_is_dropped() {
        let tape = Tape::default();
        let inputs = tape.inputs(3);
        let _unused = inputs[1].exp();
        let program = mixture(inputs[0], inputs[2]).program();
        assert_eq!(program.inputs, [0, 2]);

        let (x, y, step) = (0.7, -0.4, 1e-5);
        let mut registers = program.registers::<f64>();
        registers.values[..2].copy_from_slice(&[x, y]);
        assert_eq!(program.run(&mut registers), mixture(x, y));
        let by_x = (mixture(x + step, y) - mixture(x - step, y)) / (2.0 * step);
        let by_y = (mixture(x, y + step) - mixture(x, y - step)) / (2.0 * step);
        assert!((registers.derivatives[0] - by_x).abs() < 1e-8);
        assert!((registers.derivatives[1] - by_y).abs() < 1e-8);
    }
}
