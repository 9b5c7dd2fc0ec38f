//! A struct's fields and their `#[db(…)]` attributes.

use syn::ext::IdentExt;
use syn::{Attribute, Data, DeriveInput, Error, Fields, Ident, LitStr, Path, Result, Type};

pub(crate) struct Field<'a> {
    pub name: &'a Ident,
    pub ty: &'a Type,
    pub column: String,
    pub key: bool,
    pub generated: bool,
    pub version: bool,
    pub parents: Vec<Path>,
}

/// Calls `visit` for each item of each `#[db(…)]`.
pub(crate) fn each_option(
    attributes: &[Attribute],
    mut visit: impl FnMut(syn::meta::ParseNestedMeta<'_>) -> Result<()>,
) -> Result<()> {
    attributes
        .iter()
        .filter(|attribute| attribute.path().is_ident("db"))
        .try_for_each(|attribute| attribute.parse_nested_meta(&mut visit))
}

/// The text after an option's `=`.
pub(crate) fn text(option: &syn::meta::ParseNestedMeta<'_>) -> Result<String> {
    Ok(option.value()?.parse::<LitStr>()?.value())
}

pub(crate) fn read(input: &DeriveInput) -> Result<Vec<Field<'_>>> {
    let Data::Struct(syn::DataStruct { fields: Fields::Named(declared), .. }) = &input.data else {
        return Err(Error::new(
            input.ident.span(),
            "this can be derived only for a struct with named fields",
        ));
    };
    let mut fields: Vec<Field<'_>> = Vec::new();
    for (name, declared) in
        declared.named.iter().filter_map(|field| Some((field.ident.as_ref()?, field)))
    {
        let column = name.unraw().to_string();
        let mut field = Field {
            name,
            ty: &declared.ty,
            column,
            key: false,
            generated: false,
            version: false,
            parents: Vec::new(),
        };
        each_option(&declared.attrs, |option| {
            match option.path.get_ident().map(Ident::to_string).as_deref() {
                Some("column") => field.column = text(&option)?,
                Some("key") => field.key = true,
                Some("generated") => field.generated = true,
                Some("version") => field.version = true,
                Some("belongs_to") => field.parents.push(option.value()?.parse()?),
                _ => {
                    return Err(option.error(
                        "expected `column`, `key`, `generated`, `version` or `belongs_to`",
                    ));
                }
            }
            Ok(())
        })?;
        if let Some(other) = fields.iter().find(|other| other.column == field.column) {
            return Err(Error::new(
                name.span(),
                format!("the field `{}` already has the column `{}`", other.name, field.column),
            ));
        }
        fields.push(field);
    }
    Ok(fields)
}
