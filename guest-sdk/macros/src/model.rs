//! `derive(Model)`.

use proc_macro2::TokenStream;
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{DeriveInput, Error, Result};

use crate::fields::{self, Field, each_option, text};

pub(crate) fn generate(input: &DeriveInput) -> Result<TokenStream> {
    let (fields, table) = (fields::read(input)?, table_name(input)?);
    check(input, &fields)?;
    let (name, db, private) =
        (&input.ident, quote!(::txhost_sdk::db), quote!(::txhost_sdk::__private));
    let this = quote!(self);
    let descriptions = fields.iter().map(|Field { column, key, generated, version, .. }| {
        let column = quoted(column);
        quote!(#private::Field { column: #column, key: #key, generated: #generated, version: #version })
    });
    let values = fields.iter().map(|Field { name, ty, .. }| quote_spanned!(ty.span()=> <#ty as ::txhost_sdk::db::ToValue>::to_value(&#this.#name)?));
    let key_types: Vec<_> = fields.iter().filter(|field| field.key).map(|field| field.ty).collect();
    let key_parts: Vec<_> =
        (0..key_types.len()).map(|index| format_ident!("part_{index}")).collect();
    let version = fields
        .iter()
        .filter(|field| field.version)
        .map(|Field { ty, .. }| quote_spanned!(ty.span()=> is_version::<#ty>();));
    let (from_row, parents) = (crate::from_row::generate(input)?, parents(input, &fields));
    Ok(quote! {
        #from_row
        #parents

        // One key is written `(T)`, which is `T`.
        #[allow(unused_parens)]
        impl #db::Model for #name {
            type Key = (#(#key_types),*);

            const TABLE: #private::Table = #private::Table { name: #table, fields: &[#(#descriptions),*] };

            fn values(&#this) -> #db::Result<::std::vec::Vec<#db::Value>> {
                fn is_version<T: #private::Version>() {}
                #(#version)*
                ::core::result::Result::Ok(::std::vec![#(#values),*])
            }

            fn key_values((#(#key_parts),*): Self::Key) -> #db::Result<::std::vec::Vec<#db::Value>> {
                ::core::result::Result::Ok(::std::vec![#(#db::ToValue::to_value(&#key_parts)?),*])
            }
        }
    })
}

fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

fn table_name(input: &DeriveInput) -> Result<String> {
    let (mut table, mut schema) = (None, None);
    each_option(&input.attrs, |option| {
        let slot = match option.path.get_ident() {
            Some(name) if name == "table" => &mut table,
            Some(name) if name == "schema" => &mut schema,
            _ => return Err(option.error("expected `table` or `schema`")),
        };
        *slot = Some(quoted(&text(&option)?));
        Ok(())
    })?;
    let table = table
        .ok_or_else(|| Error::new(input.ident.span(), "name the table: #[db(table = \"…\")]"))?;
    Ok(schema.into_iter().chain([table]).collect::<Vec<_>>().join("."))
}

fn check(input: &DeriveInput, fields: &[Field<'_>]) -> Result<()> {
    let mut versions = fields.iter().filter(|field| field.version);
    let (place, problem) = if let Some(second) = versions.clone().nth(1) {
        (second.name, "a model can have only one version")
    } else if let Some(field) = versions.find(|field| field.key || field.generated) {
        (field.name, "updates write the version, so it can be neither a key nor generated")
    } else if !fields.iter().any(|field| field.key) {
        (&input.ident, "mark the primary key's fields with #[db(key)]")
    } else if fields.iter().all(|field| field.generated) {
        (
            &input.ident,
            "every field is generated, so nothing could be written; derive FromRow instead",
        )
    } else if !input.generics.params.is_empty() {
        (&input.ident, "a model cannot be generic")
    } else {
        return Ok(());
    };
    Err(Error::new(place.span(), problem))
}

/// One `ChildOf` for each parent that the fields name.
fn parents(input: &DeriveInput, fields: &[Field<'_>]) -> TokenStream {
    let mut foreign_keys = std::collections::BTreeMap::new();
    for (index, field) in fields.iter().enumerate() {
        for parent in &field.parents {
            foreign_keys
                .entry(parent.to_token_stream().to_string())
                .or_insert((parent, Vec::new()))
                .1
                .push(index);
        }
    }
    let name = &input.ident;
    let implement = |(parent, indexes): (&syn::Path, Vec<usize>)| {
        let count = indexes.len();
        quote_spanned! {parent.span()=>
            impl ::txhost_sdk::db::ChildOf<#parent> for #name {
                const FOREIGN_KEY: &'static [usize] = &[#(#indexes),*];
            }
            const _: () = assert!(
                <#parent as ::txhost_sdk::db::Model>::TABLE.key_length() == #count,
                "`belongs_to` must mark one field for each field of the parent's key",
            );
        }
    };
    foreign_keys.into_values().map(implement).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn misuse_points_at_its_place() {
        for (fields, expected_place, expected_message) in [
            ("id: i64", "S", "#[db(key)]"),
            ("#[db(key, generated)] id: i64", "S", "nothing could be written"),
            ("#[db(key, version)] id: i64", "id", "neither a key"),
            (
                "#[db(key)] id: i64, #[db(version)] a: i32, #[db(version)] b: i32",
                "b",
                "only one version",
            ),
            ("#[db(primary)] id: i64", "primary", "`key`"),
        ] {
            let (message, place) = crate::error_of(
                super::generate,
                &format!("#[db(table = \"s\")] struct S {{ {fields} }}"),
            );
            assert!(message.contains(expected_message), "{message}");
            assert_eq!(place, expected_place);
        }
        assert!(
            crate::error_of(super::generate, "struct S { #[db(key)] id: i64 }")
                .0
                .contains("name the table")
        );
    }
}
