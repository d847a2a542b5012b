//! Redis's glob patterns: `*`, `?`, `[a-z]`, `[^a]` and `\` to escape.

/// Takes at most `pattern.len() * text.len()` steps and no stack, since only the last `*` is ever retried.
pub(crate) fn matches(mut pattern: &[u8], mut text: &[u8]) -> bool {
    let mut retry: Option<(&[u8], &[u8])> = None;
    loop {
        match (pattern, text) {
            ([b'*'], _) | ([], []) => return true,
            ([b'*', rest @ ..], _) => {
                pattern = rest;
                retry = Some((pattern, text));
            }
            (_, []) => return false,
            (_, [byte, after @ ..]) => match (match_one(pattern, *byte), retry) {
                (Some(rest), _) => (pattern, text) = (rest, after),
                (None, Some((after_star, [_, later @ ..]))) => {
                    (pattern, text) = (after_star, later);
                    retry = Some((pattern, text));
                }
                (None, _) => return false,
            },
        }
    }
}

pub(crate) fn matches_ignoring_case(pattern: &[u8], text: &str) -> bool {
    matches(&pattern.to_ascii_lowercase(), text.to_ascii_lowercase().as_bytes())
}

/// The rest of the pattern, if its start matches `byte`.
fn match_one(pattern: &[u8], byte: u8) -> Option<&[u8]> {
    match pattern {
        [b'?', rest @ ..] => Some(rest),
        [b'[', b'^', class @ ..] => Some(search_class(class, byte)).filter(|found| !found.0).map(|found| found.1),
        [b'[', class @ ..] => Some(search_class(class, byte)).filter(|found| found.0).map(|found| found.1),
        [b'\\', literal, rest @ ..] | [literal, rest @ ..] => (*literal == byte).then_some(rest),
        [] => None,
    }
}

/// Whether a class has `byte`, and the pattern after it. A class that is not closed runs to the end.
fn search_class(mut class: &[u8], byte: u8) -> (bool, &[u8]) {
    let mut is_found = false;
    loop {
        let (low, high, rest) = match class {
            [b'\\', literal, rest @ ..] => (literal, literal, rest),
            [b']', rest @ ..] | rest @ [] => return (is_found, rest),
            [first, b'-', last, rest @ ..] => (first.min(last), first.max(last), rest),
            [literal, rest @ ..] => (literal, literal, rest),
        };
        is_found |= (*low..=*high).contains(&byte);
        class = rest;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn matches_each_kind_of_pattern() {
        let cases = [
            ("*", "", "-"),
            ("h?llo", "hallo", "hllo"),
            ("h*l*o", "hello", "hellox"),
            ("*ab", "aab", "aba"),
            ("h[ae]y", "hey", "hiy"),
            ("h[^e]y", "hay", "hey"),
            ("[z-a]", "m", "A"),
            (r"a\*", "a*", "ab"),
            (r"[\]]", "]", "\\"),
            ("a[bc", "ac", "a["),
            ("a\\", "a\\", "a"),
        ];
        for (pattern, yes, no) in cases {
            assert!(matches(pattern.as_bytes(), yes.as_bytes()), "{pattern} {yes}");
            assert!(pattern == "*" || !matches(pattern.as_bytes(), no.as_bytes()), "{pattern} {no}");
        }
    }

    #[test]
    fn many_stars_do_not_take_exponential_time() {
        assert!(!matches(("a*".repeat(500) + "b").as_bytes(), &[b'a'; 5000]));
    }
}
