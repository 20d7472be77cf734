// For ingest/messages/template.py.

#include "numbers.h"

// Each of these gives where its value ends, or NULL. A message ends with a 0, at which all of them stop.

INLINE const uint8_t *read_word(const uint8_t *at, const char *word) {
    while (*word)
        if (*at++ != *word++) return NULL;
    return at;
}

// A number, null, true or false.
INLINE const uint8_t *read_scalar(const uint8_t *at, double *number) {
    switch (*at) {
        case 'n': *number = NAN; return read_word(at, "null");
        case 't': *number = 1; return read_word(at, "true");
        case 'f': *number = 0; return read_word(at, "false");
        default: return read_number(at, '.', number);
    }
}

// Also NaN, or a number in quotes.
INLINE const uint8_t *read_reading(const uint8_t *at, double *number) {
    switch (*at) {
        case 'N': *number = NAN; return read_word(at, "NaN");
        case '"': at = read_number(at + 1, '.', number); return at ? read_word(at, "\"") : NULL;
        default: return read_scalar(at, number);
    }
}

// A scalar, or ASCII text without escapes.
INLINE const uint8_t *skip_value(const uint8_t *at) {
    double number;
    if (*at != '"') return read_scalar(at, &number);
    for (at++; *at != '"'; at++)
        if (*at < ' ' || *at > '~' || *at == '\\') return NULL;
    return at + 1;
}

// `text` has messages of these `lengths`, each followed by a 0. One fits if it is the pieces of `fixed` with
// a value between each two. A value goes to its `column`; for -1, it is copied to `others` with a comma.
// Only the messages that fit get a row, and `used` is the length of `others`.
KERNEL read_messages(Int size, Int rows, Int bytes, Int pieces, Int slots, Int k, const uint8_t text[size],
                     const Int lengths[rows], const uint8_t fixed[bytes], const Int piece_length[pieces],
                     const Int column[slots], double values[rows][k], bool fits[rows], uint8_t others[size],
                     Int used[1]) {
    const uint8_t *start = text;
    used[0] = 0;
    for (Int row = 0, found = 0; row < rows; start += lengths[row++] + 1) {
        const uint8_t *at = start, *end = start + lengths[row], *piece = fixed;
        uint8_t *out = others + used[0];
        for (Int j = 0; j < k; j++) values[found][j] = NAN;
        fits[row] = false;
        for (Int i = 0; at && piece_length[i] <= end - at && !memcmp(at, piece, piece_length[i]); i++) {
            const uint8_t *value = at + piece_length[i];
            piece += piece_length[i];
            if (i == slots) {
                fits[row] = value == end;
                break;
            }
            at = column[i] < 0 ? skip_value(value) : read_reading(value, &values[found][column[i]]);
            if (at && column[i] < 0) {
                while (value < at) *out++ = *value++;
                *out++ = ',';
            }
        }
        if (fits[row]) found++, used[0] = out - others;
    }
}
