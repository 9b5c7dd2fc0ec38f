//! `#[txhost_sdk::jobs]`.

use proc_macro2::TokenStream;
use quote::quote;
use syn::{Error, ItemFn, Result};

pub(crate) fn generate(function: &ItemFn) -> Result<TokenStream> {
    let name = &function.sig.ident;
    if function.sig.asyncness.is_some() || !function.sig.inputs.is_empty() {
        return Err(Error::new_spanned(
            name,
            "expected a plain function with no arguments that returns `Jobs`",
        ));
    }
    Ok(quote! {
        #function

        #[allow(dead_code, unsafe_code)]
        const _: () = {
            use ::std::string::String;

            struct TxhostJobs;

            impl ::txhost_sdk::__private::jobs::exports::txhost::db::job_handler::Guest for TxhostJobs {
                fn names() -> ::std::vec::Vec<String> {
                    ::txhost_sdk::job::Jobs::__names(#name())
                }

                fn run(txhost_name: String, txhost_payload: String, txhost_id: u64, txhost_attempt: u32) -> ::std::result::Result<(), String> {
                    ::txhost_sdk::job::Jobs::__run(#name(), &txhost_name, &txhost_payload, txhost_id, txhost_attempt)
                }
            }

            #[cfg(target_arch = "wasm32")]
            ::txhost_sdk::__private::jobs::export_jobs!(TxhostJobs);
        };
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_handler_is_refused_in_the_place_of_the_list() {
        let (message, place) = crate::error_of(super::generate, "async fn send(id: i64) {}");
        assert!(message.contains("returns `Jobs`"), "{message}");
        assert_eq!(place, "send");
    }
}
