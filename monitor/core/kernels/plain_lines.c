// For ingest/logs/formats/plain_lines.py and encoding.py.

#include "numbers.h"

// In pieces whose count fits in a byte, so that a vector holds many.
KERNEL count_code(Int size, const uint8_t text[size], uint8_t code, Int total[1]) {
    Int at = total[0] = 0;
    for (; at + 128 <= size; at += 128) {
        uint8_t count = 0;
        for (int i = 0; i < 128; i++) count += text[at + i] == code;
        total[0] += count;
    }
    for (; at < size; at++) total[0] += text[at] == code;
}

// Lines of `width` cells, of which the `k` that are `numeric` hold a number or nothing. `text` ends with a
// line feed and has `rows` of them. `others` gets the other cells, each with the byte that ends it.
// `used` is its length, or -1 if any line is otherwise.
KERNEL read_lines(Int size, Int rows, Int width, Int k, const uint8_t text[size], const bool numeric[width],
                  uint8_t separator, uint8_t mark, double values[rows][k], uint8_t others[size],
                  Int used[1]) {
    const uint8_t *at = text;
    uint8_t *out = others;
    used[0] = -1;
    for (Int row = 0; row < rows; row++) {
        for (Int cell = 0, j = 0; cell < width; cell++) {
            if (!numeric[cell]) {
                bool quoted = false;
                for (; *at != '\n' && (quoted || *at != separator); *out++ = *at++) quoted ^= *at == '"';
                if (quoted) return;
                *out++ = separator;
            } else if (*at == separator || *at == '\n') {
                values[row][j++] = NAN;
            } else if (!(at = read_number(at, mark, &values[row][j++]))) {
                return;
            }
            if (*at++ != (cell < width - 1 ? separator : '\n')) return;
        }
        if (k < width) out[-1] = '\n';
    }
    used[0] = out - others;
}
