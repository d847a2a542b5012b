use std::sync::Arc;

use proptest::prelude::*;

use super::*;

#[derive(Clone, Debug)]
enum Step {
    SetPacked(u8, Vec<u8>),
    SetBoxed,
    Splice(prop::sample::Index, prop::sample::Index, Vec<u8>),
    SetDeadline(Option<u64>),
    SetAccess(u32),
    Rename(Vec<u8>),
}

/// Lengths on both sides of each change in how a length is stored.
fn bytes() -> impl Strategy<Value = Vec<u8>> {
    prop_oneof![0..20usize, 250..260usize, 0..2000usize].prop_flat_map(|n| prop::collection::vec(any::<u8>(), n))
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        (0..BOXED_KIND, bytes()).prop_map(|(kind, bytes)| Step::SetPacked(kind, bytes)),
        Just(Step::SetBoxed),
        (any::<prop::sample::Index>(), any::<prop::sample::Index>(), bytes())
            .prop_map(|(a, b, c)| Step::Splice(a, b, c)),
        any::<Option<u64>>().prop_map(Step::SetDeadline),
        (0..1u32 << 24).prop_map(Step::SetAccess),
        bytes().prop_map(Step::Rename),
    ]
}

proptest! {
    #![proptest_config(crate::testing::seeded(64))]

    #[test]
    fn behaves_like_separate_fields(mut key in bytes(), steps in prop::collection::vec(step(), 1..40)) {
        let large = Arc::new(());
        let mut entry = Entry::<Arc<()>>::packed(&key, 0, b"", None);
        let (mut packed, mut deadline, mut access) = (Some((0, Vec::new())), None, 0);
        entry.set_tag(7);
        for step in steps {
            match step {
                Step::SetPacked(kind, bytes) => {
                    entry.set_packed(kind, &bytes);
                    packed = Some((kind, bytes));
                }
                Step::SetBoxed => {
                    entry.set_boxed(Shared::new(large.clone()));
                    packed = None;
                }
                Step::Splice(start, length, bytes) => if let Some((_, model)) = &mut packed {
                    let start = start.index(model.len() + 1);
                    let range = start..start + length.index(model.len() - start + 1);
                    entry.splice(range.clone(), bytes.len()).copy_from_slice(&bytes);
                    Vec::splice(model, range, bytes);
                },
                Step::SetDeadline(new) => {
                    entry.set_deadline_ms(new);
                    deadline = new;
                }
                Step::SetAccess(new) => {
                    entry.set_access(new);
                    access = new;
                }
                Step::Rename(new) => {
                    entry = entry.renamed(&new);
                    entry.set_tag(7);
                    key = new;
                }
            }
            prop_assert_eq!((entry.key(), entry.deadline_ms(), entry.access(), entry.tag()), (&key[..], deadline, access, 7));
            let found = match entry.payload() {
                Payload::Packed { kind, bytes } => Some((kind, bytes.to_vec())),
                Payload::Boxed(_) => None,
            };
            prop_assert_eq!(&found, &packed);
            prop_assert_eq!(Arc::strong_count(&large), 1 + usize::from(packed.is_none()));
        }
        drop(entry);
        prop_assert_eq!(Arc::strong_count(&large), 1);
    }
}

#[test]
fn a_small_key_costs_six_bytes_more_than_its_text() {
    assert_eq!(Entry::<()>::packed(&[0; 16], 0, &[0; 18], None).memory_bytes(), 40);
    assert_eq!(size_of::<Option<Entry<()>>>(), 8);
}
