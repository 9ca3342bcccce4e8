//! Hands out names that are distinct.

use hashbrown::HashSet;

/// The names that are taken in one scope.
#[derive(Default)]
pub struct Scope(HashSet<String>);

impl Scope {
    pub fn reserve(&mut self, name: String) {
        self.0.insert(name);
    }

    /// The first free one of `choices`, or else the last with a number.
    pub fn claim(&mut self, choices: &[String]) -> String {
        let numbered = (2..).map(|number| format!("{}{number}", choices.last().map_or("", String::as_str)));
        choices.iter().cloned().chain(numbered).find(|name| self.0.insert(name.clone())).unwrap_or_default()
    }

    /// A name for each item, in the items' order. Of two that want the same, the lower rank gets it.
    /// No item's second choice takes another's first.
    pub fn claim_all<Item, Rank: Ord>(
        &mut self,
        items: &[Item],
        rank: impl Fn(&Item) -> Rank,
        choices: impl Fn(&Item) -> Vec<String>,
    ) -> Vec<String> {
        let mut order: Vec<usize> = (0..items.len()).collect();
        order.sort_by_cached_key(|&index| rank(&items[index]));
        let mut names = vec![String::new(); items.len()];
        let mut displaced = Vec::new();
        for index in order {
            let choices = choices(&items[index]);
            match choices.first() {
                Some(first) if self.0.insert(first.clone()) => names[index] = first.clone(),
                _ => displaced.push((index, choices)),
            }
        }
        for (index, choices) in displaced {
            names[index] = self.claim(&choices);
        }
        names
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_numbered_name_takes_no_first_choice() {
        let wanted = [("line", 1), ("line", 0), ("line2", 2)];
        let names = Scope::default().claim_all(&wanted, |it| it.1, |it| vec![it.0.to_owned()]);
        assert_eq!(names, ["line3", "line", "line2"]);
    }
}
