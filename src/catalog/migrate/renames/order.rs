//! Which of the renames among one set of names have yet to be done, and in what order.

/// What one of a circle of renames is called while the others move.
const SPARE_NAME: &str = "terrace is renaming";

#[derive(Clone, Debug, PartialEq)]
pub struct Move {
    pub from: String,
    pub to: String,
}

impl Move {
    pub fn new(from: &str, to: &str) -> Self {
        Self { from: from.to_owned(), to: to.to_owned() }
    }
}

/// Those of `marked`, which were done once, that are meant anew: one of `pending` takes their result away.
pub fn meant_anew(pending: &[Move], marked: &[Move]) -> Vec<Move> {
    let mut anew = Vec::<Move>::new();
    while let Some(next) = marked
        .iter()
        .find(|it| !anew.contains(it) && pending.iter().chain(&anew).any(|other| other.from == it.to))
    {
        anew.push(next.clone());
    }
    anew
}

/// The first move onto a name that is taken, and that no other move frees.
pub fn blocked(moves: &[Move], is_taken: impl Fn(&str) -> bool) -> Option<usize> {
    moves.iter().position(|it| is_taken(&it.to) && moves.iter().all(|other| other.from != it.to))
}

/// Each name is freed before it is taken. No two of `moves` may have the same `from`, or the same `to`.
pub fn in_order(mut moves: Vec<Move>) -> Vec<Move> {
    let mut ordered = Vec::new();
    while !moves.is_empty() {
        match moves.iter().position(|it| moves.iter().all(|other| other.from != it.to)) {
            Some(ready) => ordered.push(moves.remove(ready)),
            None => {
                ordered.push(Move::new(&moves[0].from, SPARE_NAME));
                moves[0].from = SPARE_NAME.to_owned();
            }
        }
    }
    ordered
}

#[cfg(test)]
mod tests {
    use super::*;

    /// "ab bc" is a to b and b to c, and `_` is the spare name.
    fn moves(text: &str) -> Vec<Move> {
        let name = |letter: &str| letter.replace('_', SPARE_NAME);
        text.split_whitespace().map(|pair| Move::new(&name(&pair[..1]), &name(&pair[1..]))).collect()
    }

    #[test]
    fn chains_go_from_their_end_and_circles_by_the_spare_name() {
        assert_eq!(in_order(moves("ab bc cd")), moves("cd bc ab"));
        assert_eq!(in_order(moves("ab ba xy yz zx")), moves("a_ ba _b x_ zx yz _y"));
    }

    #[test]
    fn a_move_that_was_done_is_meant_anew_only_if_its_result_moves_on() {
        assert_eq!(meant_anew(&[], &moves("ab ba")), []);
        assert_eq!(meant_anew(&moves("cd"), &moves("ab bc xy")), moves("bc ab"));
    }

    #[test]
    fn a_taken_name_blocks_unless_it_is_freed() {
        assert_eq!(blocked(&moves("ab ba"), |_| true), None);
        assert_eq!(blocked(&moves("ab bc"), |_| true), Some(1));
        assert_eq!(blocked(&moves("ab bc"), |name| name != "c"), None);
    }
}
