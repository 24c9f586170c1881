package secret

import (
	"bytes"
	"encoding/binary"
	"iter"
)

// overflowingRows yields the rows of an SQLite database that do not fit in a
// page, each put together again: a key may lie across the cut. For the layout,
// see sections 1.3, 1.6 and 1.7 of https://sqlite.org/fileformat2.html.
func overflowingRows(data []byte) iter.Seq[[]byte] {
	const fileHeader, tableLeaf, leafHeader = 100, 0x0d, 8
	return func(yield func([]byte) bool) {
		if len(data) < fileHeader || !bytes.HasPrefix(data, []byte("SQLite format 3\x00")) {
			return
		}
		size := int(data[16])<<8 | int(data[17])<<16
		if size < 512 {
			return
		}
		db := database{data: data, size: size, usable: size - int(data[20]), budget: len(data)}
		for number := 2; db.page(number) != nil; number++ {
			page := db.page(number)
			if page[0] != tableLeaf {
				continue
			}
			cells := min(int(binary.BigEndian.Uint16(page[3:])), (len(page)-leafHeader)/2)
			for i := range cells {
				offset := int(binary.BigEndian.Uint16(page[leafHeader+2*i:]))
				if row := db.overflowing(page[min(offset, len(page)):]); row != nil && !yield(row) {
					return
				}
			}
		}
	}
}

type database struct {
	data         []byte
	size, usable int
	// budget is how much more may be copied. Only a damaged file, whose rows
	// share their pages, uses it up.
	budget int
}

// page returns nil if there is no page of this number.
func (db *database) page(number int) []byte {
	if number < 1 || number > len(db.data)/db.size {
		return nil
	}
	return db.data[(number-1)*db.size:][:db.usable]
}

// overflowing returns the row of a cell, or nil if all of it is in the cell.
func (db *database) overflowing(cell []byte) []byte {
	length, cell := varint(cell)
	_, cell = varint(cell) // the row's ID
	most, least := db.usable-35, (db.usable-12)*32/255-23
	if length <= most || length > db.budget {
		return nil
	}
	local := least + (length-least)%(db.usable-4)
	if local > most {
		local = least
	}
	if local+4 > len(cell) {
		return nil
	}
	db.budget -= length
	row := append(make([]byte, 0, length), cell[:local]...)
	for next := cell[local:]; len(row) < length; {
		if next = db.page(int(binary.BigEndian.Uint32(next))); next == nil {
			break
		}
		row = append(row, next[4:min(len(next), 4+length-len(row))]...)
	}
	return row
}

func varint(b []byte) (n int, rest []byte) {
	for i, c := range b {
		if n = n<<7 | int(c&0x7f); c < 0x80 || i == 8 {
			return n, b[i+1:]
		}
	}
	return 0, nil
}
