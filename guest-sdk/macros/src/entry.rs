//! `#[txhost_sdk::main]`.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::{Error, ItemFn, Result};

pub(crate) fn generate(function: &ItemFn) -> Result<TokenStream> {
    let name = &function.sig.ident;
    let service = match (function.sig.asyncness, function.sig.inputs.first()) {
        (Some(_), _) => {
            quote_spanned!(name.span()=> ::txhost_sdk::axum::handler::HandlerWithoutStateExt::into_service(#name))
        }
        (None, None) => quote_spanned!(name.span()=> ::txhost_sdk::__private::prepared(#name)),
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
            use ::txhost_sdk::__private::wasip2;

            struct TxhostComponent;

            impl wasip2::exports::http::incoming_handler::Guest for TxhostComponent {
                fn handle(txhost_request: wasip2::http::types::IncomingRequest, txhost_reply: wasip2::http::types::ResponseOutparam) {
                    ::txhost_sdk::__private::serve(#service, txhost_request, txhost_reply);
                }
            }

            #[cfg(target_arch = "wasm32")]
            wasip2::http::proxy::export!(TxhostComponent with_types_in wasip2);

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
