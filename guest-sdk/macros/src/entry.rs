//! `#[txhost_sdk::main]`.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::{Error, ItemFn, Result};

pub(crate) fn generate(function: &ItemFn) -> Result<TokenStream> {
    let name = &function.sig.ident;
    let service = match (function.sig.asyncness, function.sig.inputs.first()) {
        (Some(_), _) => {
            quote_spanned!(name.span()=> || ::txhost_sdk::axum::handler::HandlerWithoutStateExt::into_service(#name))
        }
        (None, None) => quote_spanned!(name.span()=> #name),
        (None, Some(argument)) => {
            return Err(Error::new_spanned(
                argument,
                "a function that builds the router takes no arguments; a handler must be `async`",
            ));
        }
    };
    let warm_up = function.sig.asyncness.is_none().then(|| quote! {
        impl ::txhost_sdk::__private::prepared::exports::txhost::db::warm_up::Guest for TxhostComponent {
            fn prepare() {
                ::txhost_sdk::__private::prepare(#name);
            }
        }

        #[cfg(target_arch = "wasm32")]
        ::txhost_sdk::__private::prepared::export_prepared!(TxhostComponent);
    });
    Ok(quote! {
        #function

        // Only the wasm build exports it; a native one is for tests and lints.
        #[allow(dead_code, unsafe_code)]
        const _: () = {
            use ::txhost_sdk::__private::requests::exports::txhost::db::request_handler as txhost_wit;

            struct TxhostComponent;

            impl txhost_wit::Guest for TxhostComponent {
                fn handle(txhost_request: txhost_wit::Request) -> ::std::result::Result<txhost_wit::Response, ::std::string::String> {
                    ::txhost_sdk::__private::serve(#service, txhost_request)
                }

                fn next_part() -> ::std::result::Result<txhost_wit::Part, ::std::string::String> {
                    ::txhost_sdk::__private::next_part()
                }
            }

            #[cfg(target_arch = "wasm32")]
            ::txhost_sdk::__private::requests::export_requests!(TxhostComponent);

            #warm_up
        };
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_handler_that_is_not_async_is_refused_at_its_argument() {
        let (message, place) = crate::error_of(super::generate, "fn handle(body: String) {}");
        assert!(message.contains("must be `async`"), "{message}");
        assert_eq!(place, "body: String");
    }
}
