//! `derive(FromRow)`.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{DeriveInput, Result};

use crate::fields::{self, Field};

pub(crate) fn generate(input: &DeriveInput) -> Result<TokenStream> {
    let row = quote!(row);
    let fields = fields::read(input)?;
    let reads = fields.iter().map(|Field { name, ty, column, .. }| quote_spanned!(ty.span()=> #name: #row.take::<#ty>(#column)?));
    let name = &input.ident;
    let (parameters, arguments, bounds) = input.generics.split_for_impl();
    Ok(quote! {
        impl #parameters ::txhost_sdk::db::FromRow for #name #arguments #bounds {
            fn from_row(mut #row: ::txhost_sdk::db::Row) -> ::txhost_sdk::db::Result<Self> {
                ::core::result::Result::Ok(Self { #(#reads),* })
            }
        }
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn misuse_points_at_its_place() {
        for (source, expected_place, expected_message) in [
            ("struct Pair(i32, i32);", "Pair", "named fields"),
            ("struct S { #[db(colum = \"b\")] a: i32 }", "colum", "expected `column`"),
            (
                "struct S { a: i32, #[db(column = \"a\")] b: i32 }",
                "b",
                "already has the column `a`",
            ),
        ] {
            let (message, place) = crate::error_of(super::generate, source);
            assert!(message.contains(expected_message), "{message}");
            assert_eq!(place, expected_place);
        }
    }
}
