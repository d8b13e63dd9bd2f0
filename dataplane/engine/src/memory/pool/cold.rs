//! The extents that were handed back to the system, by the huge page that each lies in.
//!
//! Handing one back splits its page. They are taken again a page at a time, so that pages fill up
//! and can be joined.

use std::collections::{BTreeMap, BTreeSet};

use super::EXTENTS_PER_HUGE_PAGE as PER_PAGE;

#[derive(Default)]
pub(super) struct Cold {
    /// A bit for each extent, and no page without one.
    pages: BTreeMap<u32, u32>,
    len: usize,
    /// Split pages that have no cold extent any more.
    refilled: BTreeSet<u32>,
}

impl Cold {
    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn add(&mut self, extent: u32) {
        *self.pages.entry(extent / PER_PAGE).or_default() |= 1 << (extent % PER_PAGE);
        self.refilled.remove(&(extent / PER_PAGE));
        self.len += 1;
    }

    /// The lowest.
    pub(super) fn take(&mut self) -> Option<u32> {
        let mut entry = self.pages.first_entry()?;
        let (page, bits) = (*entry.key(), *entry.get());
        *entry.get_mut() &= bits - 1;
        if *entry.get() == 0 {
            entry.remove();
            self.refilled.insert(page);
        }
        self.len -= 1;
        Some(page * PER_PAGE + bits.trailing_zeros())
    }

    pub(super) fn in_page(&self, page: u32) -> impl Iterator<Item = u32> {
        let bits = self.pages.get(&page).copied().unwrap_or(0);
        (0..PER_PAGE).filter(move |at| bits >> at & 1 == 1).map(move |at| page * PER_PAGE + at)
    }

    /// The highest, since the lowest are those that come and go.
    pub(super) fn take_refilled(&mut self) -> Option<u32> {
        self.refilled.pop_last()
    }
}

const _: () = assert!(PER_PAGE <= u32::BITS);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_page_is_refilled_while_none_of_its_extents_is_cold() {
        let mut cold = Cold::default();
        [70, 31, 64, 5, 200].into_iter().for_each(|extent| cold.add(extent));
        assert_eq!(Vec::from_iter(cold.in_page(2)), [64, 70]);
        assert_eq!((cold.take(), cold.take_refilled()), (Some(5), None));
        assert_eq!([(); 3].map(|()| cold.take().unwrap()), [31, 64, 70]);
        cold.add(95);
        assert_eq!([(); 2].map(|()| cold.take_refilled()), [Some(0), None]);
        assert_eq!(cold.len(), 2);
        assert_eq!([(); 3].map(|()| cold.take()), [Some(95), Some(200), None]);
        assert_eq!([(); 3].map(|()| cold.take_refilled()), [Some(6), Some(2), None]);
    }
}
