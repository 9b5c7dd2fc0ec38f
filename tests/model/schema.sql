-- Run once for each schema of each database, with the search path set to it.

-- It allows duplicates, so that a write applied twice shows.
create table t (n bigint, trap text, who text default coalesce(current_setting('app.user', true), ''))
    with (autovacuum_enabled = false);

create function spring() returns trigger language plpgsql as $$
declare
    -- A sequence outlives a rollback. Each lane has one, and a lane's numbers only rise.
    counter regclass := 'public.conflicts_' || new.n / 1000 % 100;
begin
    if new.trap like 'Violation%' then
        raise check_violation;
    elsif new.trap = 'SlowCommit' then
        -- One ends within commit_timeout of the deadline, and the other does not.
        perform pg_sleep(0.25 + new.n % 2 * 0.25);
    elsif coalesce(pg_sequence_last_value(counter), 0) < new.n then
        perform setval(counter, new.n);
        raise serialization_failure;
    end if;
    return new;
end $$;
create trigger at_once before insert on t
    for each row when (new.trap in ('Violation', 'Conflict')) execute function spring();
create constraint trigger at_commit after insert on t initially deferred
    for each row when (new.trap like '%Commit') execute function spring();

create function put(n bigint, trap text) returns int language plpgsql as $$
begin
    insert into t values (n, trap);
    return 1;
end $$;

-- A view takes no arguments, so this one finds them in the text of the query.
create view hidden as select put(found[1]::bigint, found[2]) as done
    from regexp_match(current_query(), '''(\d+) (\w+)''') as found;

create view place as select '{place} '::text as name;
create function whereabouts() returns text language sql
    as $$ select name || coalesce(current_setting('app.user', true), '') from place $$;

-- A COPY into either of these fails just after it has started.
create view t_view as select * from t;
create table shut (like t);
create function refuse() returns trigger language plpgsql as $$ begin raise 'shut'; end $$;
create trigger refuse before insert on shut execute function refuse();
