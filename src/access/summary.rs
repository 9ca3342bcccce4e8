//! What each role may do, for people to read.

use super::{Extent, Grants};
use crate::model::layout::Layout;
use crate::model::{Model, Permission, RoleId, Type};

/// A paragraph for everyone, and one for each role that the schema names.
pub fn summary(model: &Model, layout: &Layout) -> String {
    let named =
        model.roles.iter().enumerate().map(|(id, name)| (format!("The role `{name}`"), vec![RoleId(id)]));
    let everyone = ("Everyone, with a token or without,".to_owned(), Vec::new());
    let paragraph = |(who, roles): (String, Vec<RoleId>)| {
        let grants = Grants { model, layout, roles: &roles };
        let entities = model.entities().filter_map(|(entity, _)| of_entity(grants, entity));
        let roots = model.types.iter().filter(|ty| ty.is_root()).filter_map(|root| of_root(grants, root));
        let lines: String = entities.chain(roots).collect();
        if lines.is_empty() { format!("{who} may do nothing.\n") } else { format!("{who} may:\n{lines}") }
    };
    [everyone].into_iter().chain(named).map(paragraph).collect::<Vec<_>>().join("\n")
}

fn of_root<'g>(grants: Grants<'g>, root: &'g Type) -> Option<String> {
    let allowed = root.fields.values().filter(|field| grants.may_use(root, field));
    let names: Vec<_> = allowed.map(|field| field.name.as_str()).collect();
    (!names.is_empty()).then(|| format!("  {}: {}\n", root.name, names.join(", ")))
}

/// The entity's line, and one for each field that allows less.
fn of_entity<'g>(grants: Grants<'g>, entity: &'g Type) -> Option<String> {
    let on_entity = |permission| match permission {
        Permission::Update | Permission::Delete if !grants.reaches(entity, permission) => Extent::Never,
        _ => grants.on_type(entity, permission),
    };
    let mut lines = format!("  {}: {}\n", entity.name, describe(&Permission::ALL, on_entity)?);
    let of_values = [Permission::Read, Permission::Create, Permission::Update];
    for field in entity.fields.values() {
        let on_field = |permission| grants.on_field(field, permission).min(on_entity(permission));
        let is_narrower = |permission: &Permission| {
            on_entity(*permission).is_possible() && grants.on_field(field, *permission) != Extent::Always
        };
        if of_values.iter().any(is_narrower) {
            lines += &format!(
                "    {}: {}\n",
                field.name,
                describe(&of_values, on_field).as_deref().unwrap_or("nothing")
            );
        }
    }
    Some(lines)
}

/// `read, update (some rows)`. `None` if nothing is allowed.
fn describe(permissions: &[Permission], extent: impl Fn(Permission) -> Extent) -> Option<String> {
    let word = |&permission: &Permission| match extent(permission) {
        Extent::Never => None,
        Extent::Sometimes => Some(format!("{} (some rows)", permission.name().to_lowercase())),
        Extent::Always => Some(permission.name().to_lowercase()),
    };
    let words: Vec<_> = permissions.iter().filter_map(word).collect();
    (!words.is_empty()).then(|| words.join(", "))
}
