create schema tenant_acme;
create schema tenant_globex;
