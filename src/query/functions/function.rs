//! What the table says of one function.

use std::ops::Index;

use super::datum::Datum;
use super::types::Type;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FunctionKind {
    /// One value for each row, which its arguments settle.
    Scalar,
    /// One value for each row, and a new one at each call.
    Volatile,
    Aggregate,
    /// It returns any number of rows.
    Set,
}

impl FunctionKind {
    pub fn is_per_row(self) -> bool {
        matches!(self, Self::Scalar | Self::Volatile)
    }
}

/// The value for some operands, or `None` if it has none. It need not look for NULL unless it is lenient.
pub type Evaluate = fn(Operands) -> Option<Datum>;

#[derive(Debug, Clone, Copy)]
pub struct Function {
    /// All that it is called, with spaces between.
    pub names: &'static str,
    pub kind: FunctionKind,
    pub parameters: &'static [Type],
    pub result: Type,
    evaluate: Evaluate,
    /// How many of its last parameters may be given again and again.
    pub repeated: usize,
    /// Whether NULL in any argument makes it NULL.
    is_strict: bool,
    /// Whether it never turns back as the argument at some place grows. The others are constants.
    pub is_monotone: fn(usize, Operands) -> bool,
    /// Whether it takes several times as long as most, as the reading of a document does.
    pub is_costly: bool,
    /// The arguments, a bit for each, that choose a field or a unit.
    pub selectors: u32,
}

pub const fn scalar(
    names: &'static str,
    parameters: &'static [Type],
    result: Type,
    evaluate: Evaluate,
) -> Function {
    Function {
        names,
        kind: FunctionKind::Scalar,
        parameters,
        result,
        evaluate,
        repeated: 0,
        is_strict: true,
        is_monotone: |_, _| false,
        is_costly: false,
        selectors: 0,
    }
}

/// Its value is [`Datum::Rows`].
pub const fn set(
    names: &'static str,
    parameters: &'static [Type],
    result: Type,
    evaluate: Evaluate,
) -> Function {
    Function { kind: FunctionKind::Set, ..scalar(names, parameters, result, evaluate) }
}

/// It is given an array of a group's values that are not NULL, and how many rows each stands for.
pub const fn aggregate(
    names: &'static str,
    parameters: &'static [Type],
    result: Type,
    evaluate: Evaluate,
) -> Function {
    Function { kind: FunctionKind::Aggregate, ..scalar(names, parameters, result, evaluate) }
}

impl Function {
    pub const fn lenient(self) -> Self {
        Self { is_strict: false, ..self }
    }

    pub const fn repeating(self, repeated: usize) -> Self {
        Self { repeated, ..self }
    }

    pub const fn monotone(self) -> Self {
        self.monotone_if(|_, _| true)
    }

    pub const fn monotone_in_first(self) -> Self {
        self.monotone_if(|at, _| at == 0)
    }

    pub const fn monotone_if(self, is_monotone: fn(usize, Operands) -> bool) -> Self {
        Self { is_monotone, ..self }
    }

    pub const fn costly(self) -> Self {
        Self { is_costly: true, ..self }
    }

    pub const fn selecting_by(self, selectors: u32) -> Self {
        Self { selectors, ..self }
    }

    /// The type of an argument, if it can take so many. The last one always has the last parameter's.
    pub fn parameter(&self, at: usize, count: usize) -> Option<Type> {
        let (all, fixed) = (self.parameters.len(), self.parameters.len() - self.repeated);
        match self.repeated {
            0 if count == all => Some(self.parameters[at]),
            1.. if count >= all && at + 1 == count => Some(self.parameters[all - 1]),
            1.. if count >= all && at >= fixed => {
                Some(self.parameters[fixed + (at - fixed) % self.repeated])
            }
            1.. if count >= all => Some(self.parameters[at]),
            _ => None,
        }
    }

    /// Applies it to the registers at some places, and puts its value in another. NULL is looked for only
    /// once the function has found no value, so most rows pay nothing for it.
    #[inline(always)]
    pub fn apply(&self, registers: &mut [Datum], places: &[u32], result: u32) {
        let operands = Operands { registers, places };
        match (self.evaluate)(operands) {
            Some(value) => registers[result as usize].set(value),
            None if self.is_strict && operands.iter().any(Datum::is_null) => {
                registers[result as usize] = Datum::Null
            }
            None => registers[result as usize] = Datum::Failed,
        }
    }

    pub fn apply_to(&self, mut values: Vec<Datum>) -> Datum {
        let count = values.len() as u32;
        values.push(Datum::Failed);
        self.apply(&mut values, &Vec::from_iter(0..count), count);
        values.swap_remove(count as usize)
    }
}

/// Some of a program's registers.
#[derive(Clone, Copy)]
pub struct Operands<'a> {
    pub registers: &'a [Datum],
    pub places: &'a [u32],
}

impl Index<usize> for Operands<'_> {
    type Output = Datum;

    #[inline(always)]
    fn index(&self, at: usize) -> &Datum {
        &self.registers[self.places[at] as usize]
    }
}

impl<'a> Operands<'a> {
    pub fn iter(self) -> impl Iterator<Item = &'a Datum> + Clone {
        self.places.iter().map(|&place| &self.registers[place as usize])
    }
}
