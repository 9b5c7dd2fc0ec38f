//! `derive(Enum)`.

use heck::ToSnakeCase;
use proc_macro2::TokenStream;
use quote::quote;
use syn::{Data, DeriveInput, Error, Fields, Result};

use crate::fields::{each_option, text};

pub(crate) fn generate(input: &DeriveInput) -> Result<TokenStream> {
    let name = &input.ident;
    let Data::Enum(data) = &input.data else {
        return Err(Error::new(name.span(), "`Enum` can be derived only for an enum"));
    };
    let (mut variants, mut labels) = (Vec::new(), Vec::new());
    for variant in &data.variants {
        if !matches!(variant.fields, Fields::Unit) {
            return Err(Error::new(
                variant.ident.span(),
                "a database enum has no room for fields; store this type as `Json`",
            ));
        }
        let mut label = variant.ident.to_string().to_snake_case();
        each_option(&variant.attrs, |option| {
            if !option.path.is_ident("label") {
                return Err(option.error("expected `label`"));
            }
            label = text(&option)?;
            Ok(())
        })?;
        variants.push(&variant.ident);
        labels.push(label);
    }
    let db = quote!(::txhost_sdk::db);
    Ok(quote! {
        impl #db::ToValue for #name {
            fn to_value(&self) -> #db::Result<#db::Value> {
                #db::ToValue::to_value(match self { #(Self::#variants => #labels,)* })
            }
        }

        impl #db::FromValue for #name {
            fn from_value(value: #db::Value) -> #db::Result<Self, #db::Mismatch> {
                match <::std::string::String as #db::FromValue>::from_value(value)?.as_str() {
                    #(#labels => ::core::result::Result::Ok(Self::#variants),)*
                    _ => ::core::result::Result::Err(#db::Mismatch::new("the enum has no variant for its label")),
                }
            }
        }
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_variant_with_fields_is_refused_by_name() {
        assert_eq!(crate::error_of(super::generate, "enum E { Plain, Holds(i32) }").1, "Holds");
    }
}
