// Package migrations embeds the database schemas. The number of the last file
// applied is the version of a database. A released file is never edited.
package migrations

import "embed"

// Files holds a directory of goose migrations for each kind of database.
//
//go:embed postgres/*.sql sqlite/*.sql
var Files embed.FS
