// Package durable writes files so that a crash leaves either the old contents
// or the new, never a mixture.
package durable

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
)

// Replace puts data at path, replacing any file there.
func Replace(path string, data []byte, mode fs.FileMode) error {
	return Stream(path, mode, writing(data))
}

// Stream is Replace for what is too large to hold.
func Stream(path string, mode fs.FileMode, write func(io.Writer) error) error {
	return publish(path, mode, write, os.Rename)
}

func writing(data []byte) func(io.Writer) error {
	return func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	}
}

// Create puts data at path, or fails with fs.ErrExist if a file is there.
func Create(path string, data []byte, mode fs.FileMode) error {
	return publish(path, mode, writing(data), os.Link)
}

func publish(path string, mode fs.FileMode, write func(io.Writer) error, place func(from, to string) error) error {
	dir := filepath.Dir(path)
	f, err := os.CreateTemp(dir, ".tmp-*")
	if err != nil {
		return &fs.PathError{Op: "write", Path: path, Err: errors.Unwrap(err)}
	}
	defer os.Remove(f.Name())
	if err := errors.Join(write(f), f.Chmod(mode), f.Sync(), f.Close()); err != nil {
		return err
	}
	if err := place(f.Name(), path); err != nil {
		return &fs.PathError{Op: "write", Path: path, Err: errors.Unwrap(err)}
	}
	return SyncDir(dir)
}

// SyncDir makes the creation and renaming of files in dir durable.
func SyncDir(dir string) error {
	if runtime.GOOS == "windows" {
		return nil // directories cannot be synced there
	}
	d, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(d.Sync(), d.Close())
}
