//! Walks through every combination of the choices that the rules leave open.

/// The choices of one pass through a script: what was taken, and out of how many.
#[derive(Default)]
pub struct Choices {
    made: Vec<(usize, usize)>,
    position: usize,
}

impl Choices {
    pub fn among(&mut self, count: usize) -> usize {
        if self.position == self.made.len() {
            self.made.push((0, count));
        }
        self.position += 1;
        self.made[self.position - 1].0
    }

    pub fn pick<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.among(items.len())]
    }

    /// False in the first pass.
    pub fn either(&mut self) -> bool {
        self.among(2) == 1
    }

    pub fn settle(&mut self, known: Known) -> bool {
        known == Known::Yes || (known == Known::Maybe && self.either())
    }

    /// Prepares the next pass, and tells whether there is one.
    pub fn advance(&mut self) -> bool {
        self.position = 0;
        while let Some((taken, count)) = self.made.pop() {
            if taken + 1 < count {
                self.made.push((taken + 1, count));
                return true;
            }
        }
        false
    }
}

/// A fact that becomes a choice only if something comes to depend on it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Known {
    #[default]
    No,
    Maybe,
    Yes,
}

impl Known {
    pub fn raise(&mut self, to: Self) {
        *self = to.max(*self);
    }
}
