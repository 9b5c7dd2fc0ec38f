//! Builds the router once, for the host's snapshot.

use std::any::Any;
use std::cell::Cell;
use std::hash::{BuildHasher, RandomState};

thread_local! {
    static PREPARED: Cell<Option<Box<dyn Any>>> = const { Cell::new(None) };
}

/// The body of the exported `warm-up`. A panic only makes the host do without a snapshot.
pub fn prepare<S: 'static>(build: fn() -> S) {
    let unseeded = Unseeded::find();
    PREPARED.set(Some(Box::new(build())));
    let next_hash = || {
        unseeded.restore();
        RandomState::new().hash_one(0)
    };
    assert_ne!(next_hash(), next_hash(), "instances would share their hash seed");
    unseeded.restore();
}

/// Lends the service from the snapshot or the instance's last request, or else a new one.
pub(crate) fn with_service<S: 'static, T>(
    build: impl FnOnce() -> S,
    work: impl FnOnce(&mut S) -> T,
) -> T {
    let kept = PREPARED.take().and_then(|service| service.downcast().ok());
    let mut service = kept.unwrap_or_else(|| Box::new(build()));
    let output = work(&mut service);
    PREPARED.set(Some(service));
    output
}

/// The bytes in which `std` keeps its seed for hash maps, as they were before it had drawn one.
///
/// It draws that seed once, and a router makes it do so. Every instance would then hash alike, and
/// `std` has no call that makes it forget. Putting these bytes back does, whatever their layout.
struct Unseeded([Option<(*mut u8, u8)>; 32]);

#[allow(unsafe_code)]
impl Unseeded {
    fn find() -> Self {
        let statics = statics().map(std::ptr::with_exposed_provenance_mut::<u8>);
        // SAFETY: the address is in linear memory, and no other thread exists.
        let read = |byte: *mut u8| unsafe { byte.read_volatile() };
        // Allocating changes statics too, so none may happen between the two readings.
        let mut before = Vec::with_capacity(statics.len());
        before.extend(statics.clone().map(read));
        std::hint::black_box(RandomState::new());
        let mut changed =
            statics.zip(before.iter().copied()).filter(|(byte, old)| read(*byte) != *old);
        let found = Self(std::array::from_fn(|_| changed.next()));
        assert!(changed.next().is_none(), "more than the seed has changed");
        found
    }

    fn restore(&self) {
        for (byte, old) in self.0.into_iter().flatten() {
            // SAFETY: nothing borrows the seed between calls, and this is a state that it has had.
            unsafe { byte.write_volatile(old) };
        }
    }
}

#[cfg(target_arch = "wasm32")]
#[allow(unsafe_code)]
fn statics() -> std::ops::Range<usize> {
    // The linker defines these.
    unsafe extern "C" {
        static __global_base: u8;
        static __data_end: u8;
    }
    (&raw const __global_base).addr()..(&raw const __data_end).addr()
}

#[cfg(not(target_arch = "wasm32"))]
fn statics() -> std::ops::Range<usize> {
    0..0
}
