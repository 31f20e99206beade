//! PostgreSQL as firms set it up: TLS, standbys, poolers and unsafe settings.
