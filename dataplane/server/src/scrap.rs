//! Frees large things a little in each round, since freeing them at once takes milliseconds.
//!
//! A round frees more than a round can fill, and the longer the heap the more, so it stays short.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::mem;

/// What one step frees: bytes of a buffer, or items of a collection.
const BYTES: usize = 256 << 10;
const ITEMS: usize = 256;
/// So many items are freed on the spot.
const FEW: usize = 16;

/// Frees a little, and says whether more is left.
type Scrap = Box<dyn FnMut() -> bool>;

thread_local! {
    static HEAP: RefCell<VecDeque<Scrap>> = const { RefCell::new(VecDeque::new()) };
}

/// Frees a buffer from its end.
#[inline]
pub fn buffer<T: Copy + 'static>(mut buffer: Vec<T>) {
    let step = BYTES / size_of::<T>();
    if buffer.capacity() <= 2 * step {
        return;
    }
    add(Box::new(move || {
        // What lies beyond its length has hardly been touched, and costs nothing to free.
        buffer.truncate(buffer.len().saturating_sub(step));
        buffer.shrink_to_fit();
        !buffer.is_empty()
    }));
}

/// Frees buffers that are each small, after `wipe` has had them.
pub fn chunks(mut chunks: VecDeque<Vec<u8>>, wipe: fn(&mut [u8])) {
    if chunks.is_empty() {
        return;
    }
    add(Box::new(move || {
        let mut freed = 0;
        while freed < BYTES
            && let Some(mut chunk) = chunks.pop_front()
        {
            wipe(&mut chunk);
            freed += chunk.capacity();
        }
        !chunks.is_empty()
    }));
}

/// A collection whose items are freed in steps when it is dropped.
#[derive(Default)]
pub struct Gradual<C: Default + IntoIterator + 'static>(pub C);

impl<C: Default + IntoIterator + 'static> Drop for Gradual<C> {
    fn drop(&mut self) {
        let mut items = mem::take(&mut self.0).into_iter();
        if items.size_hint().0 > FEW {
            add(Box::new(move || items.nth(ITEMS - 1).is_some()));
        }
    }
}

#[inline]
pub fn is_empty() -> bool {
    HEAP.with_borrow(VecDeque::is_empty)
}

/// Takes one step for each thing on the heap, up to a few.
#[inline]
pub fn sweep() {
    for _ in 0..HEAP.with_borrow(VecDeque::len).min(4) {
        // It is taken off first, since what it frees may add to the heap.
        if let Some(mut scrap) = HEAP.with_borrow_mut(VecDeque::pop_front)
            && scrap()
        {
            HEAP.with_borrow_mut(|heap| heap.push_front(scrap));
        }
    }
}

#[cold]
fn add(scrap: Scrap) {
    // While the thread ends there is no heap, and no need for one.
    let _ = HEAP.try_with(|heap| heap.borrow_mut().push_back(scrap));
}

#[cfg(test)]
mod tests {
    use std::rc::Rc;

    use super::*;

    #[test]
    fn a_large_thing_goes_in_bounded_steps_and_a_small_one_at_once() {
        let item = Rc::new(());
        drop(Gradual(vec![Rc::clone(&item); 3]));
        buffer(vec![1u8; BYTES]);
        assert!(is_empty() && Rc::strong_count(&item) == 1);

        drop(Gradual(vec![Rc::clone(&item); 10 * ITEMS]));
        buffer(vec![1u8; 10 * BYTES]);
        for _ in 0..20 {
            let before = Rc::strong_count(&item);
            sweep();
            assert!(before - Rc::strong_count(&item) <= 2 * ITEMS);
        }
        assert!(is_empty() && Rc::strong_count(&item) == 1);
    }
}
