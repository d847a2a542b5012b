//! The sizes that the allocator really hands out.

/// The allocation that holds `bytes`: steps of 8 up to 64, then four steps to each doubling, as in jemalloc.
///
/// Asking for a whole class wastes nothing, lets a value grow in place until the class is full, and makes repeated
/// growth amortised without a stored capacity.
#[inline]
pub const fn size_class(bytes: usize) -> usize {
    let step = if bytes <= 64 { 8 } else { 1 << ((bytes - 1).ilog2() - 2) };
    (bytes + step - 1) & !(step - 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounds_up_to_the_allocators_classes() {
        let sizes = [0, 1, 8, 9, 38, 64, 65, 128, 129, 345, 4096, 4097];
        assert_eq!(sizes.map(size_class), [0, 8, 8, 16, 40, 64, 80, 128, 160, 384, 4096, 5120]);
    }
}
