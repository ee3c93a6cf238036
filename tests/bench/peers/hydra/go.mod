module hydra

go 1.22

require github.com/ory/hydra/v2 v2.3.0

// Go heeds only the main module's replacements, and Hydra needs its own fork of this library.
replace github.com/gobuffalo/pop/v6 => github.com/ory/pop/v6 v6.2.1-0.20241121111754-e5dfc0f3344b
