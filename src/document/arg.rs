//! An argument as the planner sees it: its structure, with holes for the variables' values.

use std::borrow::Cow;

use apollo_compiler::{Name, ast};

use super::representation::KeyId;
use super::usage::Usage;
use crate::config::Limits;
use crate::error::Result;
use crate::value::{Value, cursor};

/// The classes of page size. A plan knows a size's class, and binds the size itself.
const SIZE_CLASSES: [u32; 4] = [0, 32, 128, 1024];

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Arg {
    /// Not given, or given a variable that was left out. This is not null.
    Absent,
    Constant(Value),
    Hole(usize, Traits),
    List(Vec<Arg>),
    Object(Vec<(Name, Arg)>),
}

/// The little that a plan knows of a value which it does not hold.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Traits {
    /// The class of a page size.
    pub at_most: Option<u32>,
    /// A `BigInt` that no integer column can hold.
    pub wide: bool,
    /// Which of a cursor's values are null.
    pub nulls: Option<Box<[bool]>>,
    /// The keys that Federation's representations use.
    pub keys: Box<[KeyId]>,
}

impl Traits {
    pub(super) fn of(value: &Value, usage: Usage, is_big: bool) -> Self {
        let class =
            |size: i64| SIZE_CLASSES.into_iter().find(|class| (0..=i64::from(*class)).contains(&size));
        Self {
            at_most: usage.size.then(|| class(value.as_i64()?)).flatten(),
            wide: is_big && value.items().iter().any(|item| item.as_i64().is_none()),
            nulls: usage.cursor.then(|| cursor::nulls(value)).flatten(),
            keys: Box::default(),
        }
    }
}

impl Arg {
    pub fn literal(value: &ast::Value, variable: &impl Fn(&Name) -> Self) -> Self {
        match value {
            ast::Value::Variable(name) => variable(name),
            ast::Value::List(items) => {
                Self::List(items.iter().map(|item| Self::literal(item, variable)).collect())
            }
            ast::Value::Object(entries) => Self::Object(
                entries.iter().map(|(name, it)| (name.clone(), Self::literal(it, variable))).collect(),
            ),
            single => Value::literal(single).map_or(Self::Absent, Self::Constant),
        }
    }

    pub fn number(number: u32) -> Self {
        Self::Constant(Value::Number(number.to_string().into()))
    }

    /// The argument with its holes filled.
    pub fn value<'a>(&'a self, holes: &'a [Value], limits: &Limits) -> Result<Cow<'a, Value>> {
        Ok(match self {
            Self::Constant(value) => Cow::Borrowed(value),
            Self::Hole(index, _) => Cow::Borrowed(&holes[*index]),
            _ => Cow::Owned(
                self.copy(holes, &mut limits.most_expanded_bytes())
                    .ok_or_else(|| limits.expands_too_far())?,
            ),
        })
    }

    /// `None` once the copies of variables have taken all of `bytes_left`.
    fn copy(&self, holes: &[Value], bytes_left: &mut usize) -> Option<Value> {
        Some(match self {
            Self::Absent => Value::Null,
            Self::Constant(value) => value.clone(),
            Self::Hole(index, _) => {
                *bytes_left = bytes_left.checked_sub(holes[*index].weight())?;
                holes[*index].clone()
            }
            Self::List(items) => {
                Value::List(items.iter().map(|item| item.copy(holes, bytes_left)).collect::<Option<_>>()?)
            }
            Self::Object(entries) => {
                let given = entries.iter().filter(|(_, arg)| *arg != Self::Absent);
                Value::Object(
                    given
                        .map(|(name, arg)| Some((name.clone(), arg.copy(holes, bytes_left)?)))
                        .collect::<Option<_>>()?,
                )
            }
        })
    }

    pub fn has_holes(&self) -> bool {
        match self {
            Self::Hole(..) => true,
            Self::List(items) => items.iter().any(Self::has_holes),
            Self::Object(entries) => entries.iter().any(|(_, arg)| arg.has_holes()),
            Self::Absent | Self::Constant(_) => false,
        }
    }

    /// Whether it is null or absent.
    pub fn is_unset(&self) -> bool {
        matches!(self, Self::Absent | Self::Constant(Value::Null))
    }

    /// The entry `key` of an object.
    pub fn get(&self, key: &str) -> &Self {
        self.entries().iter().find(|(name, _)| name == key).map_or(&Self::Absent, |(_, arg)| arg)
    }

    /// The entry `key`, unless it is null or absent.
    pub fn given(&self, key: &str) -> Option<&Self> {
        Some(self.get(key)).filter(|arg| !arg.is_unset())
    }

    pub fn entries(&self) -> &[(Name, Self)] {
        match self {
            Self::Object(entries) => entries,
            _ => &[],
        }
    }

    /// As everywhere in GraphQL, one value stands for a list of one.
    pub fn items(&self) -> &[Self] {
        match self {
            Self::List(items) => items,
            unset if unset.is_unset() => &[],
            single => std::slice::from_ref(single),
        }
    }

    pub fn is_true(&self) -> bool {
        *self == Self::Constant(Value::Boolean(true))
    }

    pub fn as_enum(&self) -> Option<&str> {
        match self {
            Self::Constant(Value::Enum(name)) => Some(name),
            _ => None,
        }
    }

    fn traits(&self, usage: Usage, is_big: bool) -> Traits {
        match self {
            Self::Hole(_, traits) => traits.clone(),
            Self::Constant(value) => Traits::of(value, usage, is_big),
            _ => Traits::default(),
        }
    }

    pub fn at_most(&self) -> Option<u32> {
        self.traits(Usage { size: true, ..Usage::default() }, false).at_most
    }

    pub fn is_wide(&self) -> bool {
        self.items().iter().any(|item| item.traits(Usage::default(), true).wide)
    }

    pub fn cursor_nulls(&self) -> Option<Box<[bool]>> {
        self.traits(Usage { cursor: true, ..Usage::default() }, false).nulls
    }

    /// Roughly the bytes that it holds.
    pub fn weight(&self) -> usize {
        size_of::<Self>()
            + match self {
                Self::Constant(value) => value.weight(),
                Self::Hole(_, traits) => {
                    traits.nulls.as_ref().map_or(0, |nulls| nulls.len()) + size_of_val(&*traits.keys)
                }
                Self::List(items) => items.iter().map(Self::weight).sum(),
                Self::Object(entries) => entries.iter().map(|(_, arg)| arg.weight()).sum(),
                Self::Absent => 0,
            }
    }
}
