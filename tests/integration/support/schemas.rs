//! Tables and functions that several tests create.

/// A table `d` whose rows must be unique only at COMMIT.
pub const DEFERRED: &str = "create table d (id int unique deferrable initially deferred)";

/// Makes COMMIT run `body` for each row inserted into `t`.
pub fn at_commit(body: &str) -> String {
    format!(
        "create function at_commit() returns trigger language plpgsql as
             $$ begin {body}; return null; end $$;
         create constraint trigger at_commit after insert on t initially deferred
             for each row execute function at_commit()"
    )
}

/// A fee of 0 is refused, and a fee of 1 draws a warning. `read_fee` puts its argument into SQL.
pub const FEES: &str = "create table fees (v int);
    create function split_fee() returns trigger language plpgsql as $$ begin \
        if new.v = 0 then raise 'no fee' using schema = 'shop', datatype = 'fee'; end if; \
        if new.v = 1 then raise warning 'the fee is low' using hint = 'raise it'; end if; \
        return new; end $$;
    create trigger split before insert on fees for each row execute function split_fee();
    create function read_fee(fee text) returns void language plpgsql as
        $$ begin execute format(E'select 1 = 1,\\n%L::text::int', fee); end $$;
    create function run(query text) returns void language plpgsql as
        $$ begin execute query; end $$";
