//! The `held-bytes` interface: a guest sends byte lists ahead of a call, and then passes empty
//! lists in their place. This serves bindings that never free a list passed to the host.

use std::collections::VecDeque;

use wasmtime::{Result, ensure};

use super::bindings::{held_bytes, wit};

/// The byte lists that a guest has sent ahead, oldest first.
pub(super) struct HeldBytes {
    lists: VecDeque<Vec<u8>>,
    bytes: usize,
    max_bytes: usize,
}

impl HeldBytes {
    pub fn new(max_bytes: usize) -> Self {
        Self { lists: VecDeque::new(), bytes: 0, max_bytes }
    }

    pub fn clear(&mut self) {
        *self = Self::new(self.max_bytes);
    }

    /// Returns `list`, or the oldest held list if `list` is empty.
    pub fn fill(&mut self, list: Vec<u8>) -> Vec<u8> {
        match self.lists.pop_front_if(|_| list.is_empty()) {
            Some(held) => {
                self.bytes -= cost(&held);
                held
            }
            None => list,
        }
    }

    pub fn fill_params(&mut self, params: &mut [wit::Value]) {
        if self.lists.is_empty() {
            return;
        }
        let scalars = params.iter_mut().flat_map(|param| match param {
            wit::Value::Scalar(scalar) => std::slice::from_mut(scalar),
            wit::Value::Array(array) => &mut array.elements[..],
        });
        for scalar in scalars {
            if let wit::Scalar::Bytes(list) | wit::Scalar::Raw(list) = scalar {
                *list = self.fill(std::mem::take(list));
            }
        }
    }
}

fn cost(list: &[u8]) -> usize {
    list.len() + size_of::<Vec<u8>>()
}

impl held_bytes::Host for HeldBytes {
    fn hold(&mut self, text: String) -> Result<()> {
        let mut list = Vec::with_capacity(text.chars().count());
        for character in text.chars() {
            list.push(u8::try_from(character)?);
        }
        self.bytes += cost(&list);
        ensure!(self.bytes <= self.max_bytes, "it holds more bytes than its `memory`");
        self.lists.push_back(list);
        Ok(())
    }
}
