use crate::support::check;

#[test]
fn every_example_in_the_manual_gives_its_reply() {
    let blocks = include_str!("../../docs/recipes.md").split("```redis\n").skip(1);
    let examples: Vec<_> = blocks.map(|block| block.split_once("```").unwrap().0).collect();
    assert!(!examples.is_empty());
    examples.into_iter().for_each(check);
}
