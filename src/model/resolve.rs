//! The second pass: members of interfaces, the types of keys, and a route for every link.

use super::declared_link::{LinkKind, Links};
use super::routes::{LONGEST_CHAIN, RouteFinder};
use super::{Argument, Field, FieldKind, Leaf, Model, Scalar, Stored, Type, TypeId};
use crate::diagnostic::Report;

pub fn resolve(model: &mut Model, links: &Links, report: &mut Report) {
    find_members(model, report);
    store_keys(model, links, report);
    for ty in &model.types {
        check_key(model, ty, report);
        for &interface in &ty.interfaces {
            check_implements(model, ty, &model[interface], report);
        }
    }
    for ((owner, name), declared) in links {
        let parent = &model[*owner];
        let field = &model[*owner].fields[name];
        let Some(target) = field.target().map(|target| &model[target.ty]) else { continue };
        let mut finder = RouteFinder { model, links, report };
        if parent.is_interface() {
            // An interface's own directives decide nothing: each implementer says how it links.
            if let (LinkKind::Derived(from), Some(_)) = (&declared.kind, &target.table) {
                finder.field(target, from);
            }
            continue;
        }
        let routes =
            model.members(target).filter_map(|child| finder.route(parent, field, child, 0)).collect();
        if let FieldKind::StoredLink(_, target) | FieldKind::DerivedLink(target) =
            &mut model.types[owner.0].fields[name].kind
        {
            target.routes = routes;
        }
    }
}

fn find_members(model: &mut Model, report: &mut Report) {
    for index in 0..model.types.len() {
        let ty = &model.types[index];
        let mut interfaces = Vec::new();
        let mut waiting: Vec<TypeId> = ty.interfaces.iter().rev().copied().collect();
        while let Some(next) = waiting.pop() {
            if !ty.is_listed() {
                report
                    .error(
                        ty.at,
                        format!("`{}` is not an entity, so it cannot implement an interface", ty.name),
                    )
                    .hint(format!("write `type {} @entity`", ty.name));
            } else if next == ty.id || !model[next].is_interface() {
                let message = format!("`{}` cannot implement `{}`", ty.name, model[next].name);
                report.error(ty.at, message).hint("only another interface can be implemented");
            } else if !interfaces.contains(&next) {
                interfaces.push(next);
                waiting.extend(&model[next].interfaces);
            }
        }
        model.types[index].interfaces = interfaces;
    }
    let mut entities: Vec<&Type> = model.types.iter().filter(|ty| !ty.is_interface()).collect();
    entities.sort_by_key(|entity| &entity.name);
    let memberships: Vec<(TypeId, TypeId)> = entities
        .iter()
        .flat_map(|entity| entity.interfaces.iter().chain([&entity.id]).map(|&of| (of, entity.id)))
        .collect();
    for (of, member) in memberships {
        model.types[of.0].members.push(member);
    }
    for index in 0..model.types.len() {
        let ty = &model.types[index];
        model.types[index].key = match ty.members.first() {
            Some(&first) => model[first].key.clone(),
            None => ty.fields.keys().filter(|name| *name == "id").cloned().collect(),
        };
    }
}

/// Gives each link that stores its target's key the type of that key.
fn store_keys(model: &mut Model, links: &Links, report: &mut Report) {
    for ((owner, name), declared) in links {
        let ty = &model[*owner];
        let field = &model[*owner].fields[name];
        let is_stored = |member: &Type| {
            links
                .get(&(member.id, name.clone()))
                .is_some_and(|link| matches!(link.kind, LinkKind::Stored { .. }))
        };
        let column = match &declared.kind {
            _ if !model.members(ty).all(is_stored) => continue,
            LinkKind::Stored { column } => column.clone(),
            _ => continue,
        };
        match (stored_leaf(model, field, 0), field.target()) {
            (Some(leaf), Some(target)) => {
                model.types[owner.0].fields[name].kind =
                    FieldKind::StoredLink(Stored { column, leaf }, target.clone());
            }
            (None, Some(target)) if !ty.is_interface() && model[target.ty].is_listed() => {
                let target = &model[target.ty].name;
                report
                    .error(
                        field.at,
                        format!(
                            "`{name}` cannot store a key of `{target}`, which has no key of one scalar field"
                        ),
                    )
                    .hint("link by `@join(on: [{parent: \"…\", child: \"…\"}])` or `@derivedFrom`");
            }
            _ => {}
        }
    }
}

/// The type of the values in a field's column. A key may itself be a link, and so on.
fn stored_leaf(model: &Model, field: &Field, depth: usize) -> Option<Leaf> {
    let Some(target) = field.target() else { return Some(field.stored()?.leaf.clone()) };
    let holder = model.key_holder(&model[target.ty]);
    match &holder.key[..] {
        [] if holder.members.is_empty() => Some(Leaf::Scalar(Scalar::Id)),
        [key] if depth < LONGEST_CHAIN => stored_leaf(model, holder.fields.get(key)?, depth + 1),
        _ => None,
    }
}

fn check_key(model: &Model, ty: &Type, report: &mut Report) {
    if !ty.is_interface() {
        let unfit = |field: &&Field| field.wrapping.list || field.stored().is_none();
        for field in ty.key.iter().filter_map(|name| ty.fields.get(name)).filter(unfit) {
            report.error(
                field.at,
                format!("`{}` cannot be part of a key: it must store one value", field.name),
            );
        }
        return;
    }
    let first = model.key_holder(ty);
    let alike = |(ours, theirs): ((_, &Stored), (_, &Stored))| {
        ours.1.leaf == theirs.1.leaf || ours.1.leaf.is_text() && theirs.1.leaf.is_text()
    };
    for member in model.members(ty) {
        if member.key.len() != first.key.len() || !member.key_fields().zip(first.key_fields()).all(alike) {
            report
                .error(
                    member.at,
                    format!("`{}` and `{}` have keys of different types", member.name, first.name),
                )
                .hint(format!("the implementers of `{}` must share a key type", ty.name));
        }
    }
}

fn check_implements(model: &Model, ty: &Type, interface: &Type, report: &mut Report) {
    let spelled = |field: &Field| {
        let named = field.target().map(|target| &*model[target.ty].name).or(field.leaf().map(Leaf::name));
        field.wrapping.wrap(named.unwrap_or_default())
    };
    for promised in interface.fields.values() {
        let hint = format!("write `{}: {}`", promised.name, spelled(promised));
        let Some(field) = ty.fields.get(&promised.name) else {
            let message =
                format!("`{}` lacks the field `{}` of `{}`", ty.name, promised.name, interface.name);
            report.error(ty.at, message).hint(hint);
            continue;
        };
        let ours = field.wrapping;
        let theirs = promised.wrapping;
        let wrapping_fits = ours.list == theirs.list
            && ours.non_null >= theirs.non_null
            && ours.item_non_null >= theirs.item_non_null;
        let type_fits = match (field.target(), promised.target()) {
            // A list takes its target's filter as an argument, and arguments cannot narrow.
            (Some(own), Some(wide)) => {
                own.ty == wide.ty || !ours.list && model[own.ty].interfaces.contains(&wide.ty)
            }
            (None, None) => field.leaf() == promised.leaf(),
            _ => false,
        };
        if !(wrapping_fits && type_fits) {
            let message = format!(
                "`{}: {}` does not fit the interface `{}`",
                field.name,
                spelled(field),
                interface.name
            );
            report.error(field.at, message).hint(hint);
        } else if !takes_arguments_of(field, promised) {
            report
                .error(field.at, format!("the arguments of `{}` do not fit `{}`", field.name, interface.name))
                .hint("declare those of the interface, and give any other a default");
        }
    }
}

/// Whatever a client can give `promised`, `field` takes, and it needs no more.
fn takes_arguments_of(field: &Field, promised: &Field) -> bool {
    let is_taken =
        |wide: &Argument| field.argument(&wide.name).is_some_and(|it| it.type_name() == wide.type_name());
    let is_given = |own: &Argument| promised.argument(&own.name).is_some_and(Argument::is_required);
    promised.arguments.iter().all(is_taken)
        && field.arguments.iter().filter(|it| it.is_required()).all(is_given)
}
