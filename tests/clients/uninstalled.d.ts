// Only the benchmark installs these.
declare module "postgraphile*";
