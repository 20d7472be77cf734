// Reading a number in JSON's spelling, as the nearest double. C's own strtod is slow, and heeds the locale.

#include "kernels.h"

enum { MOST_DIGITS = 19, MOST_POWER = 27 };  // so that the digits, and 5 to the power, fit in 64 bits
enum { EXACT_DIGITS = 15 };                 // a double holds any whole number of so many

static const double TENS[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,  1e8,  1e9,  1e10, 1e11,
                              1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};

INLINE bool is_digit(uint8_t code) { return code >= '0' && code <= '9'; }

// Write the digits at `at` behind those in `digits`, and give where they end.
INLINE const uint8_t *read_digits(const uint8_t *at, uint64_t *digits) {
    for (uint64_t digit; (digit = *at - (uint64_t)'0') <= 9; at++) *digits = 10 * *digits + digit;
    return at;
}

// digits × 10^power, rounded once.
INLINE double scaled(uint64_t digits, int power) {
    int size = power < 0 ? -power : power;
    if (digits >> 53 == 0 && size <= 22)  // both are exact as doubles
        return power > 0 ? (Int)digits * TENS[size] : (Int)digits / TENS[size];
    if (!digits) return 0;
    uint64_t fives = 1;
    for (int i = 0; i < size; i++) fives *= 5;
    if (power >= 0) return ldexp((__uint128_t)digits * fives, power);
    // A quotient of 62 or 63 bits. Its last says whether there was a remainder, which settles any tie.
    int shift = 62 + __builtin_clzll(digits) - __builtin_clzll(fives);
    if (shift < 0) shift = 0;
    __uint128_t dividend = (__uint128_t)digits << shift;
    uint64_t quotient = dividend / fives;
    return ldexp((Int)(quotient | ((__uint128_t)quotient * fives != dividend)), power - shift);
}

// Gives where the number ends, or NULL if it is none or beyond the limits above. The text must go on to a
// byte that is part of no number. `mark` is the decimal mark.
INLINE const uint8_t *read_unsigned(const uint8_t *first, uint8_t mark, double *number) {
    uint64_t digits = 0;
    const uint8_t *at = read_digits(first, &digits);
    Int count = at - first, power = 0;
    if (count == 0 || (count > 1 && *first == '0')) return NULL;
    if (*at == mark) {
        const uint8_t *fraction = at + 1;
        if ((at = read_digits(fraction, &digits)) == fraction) return NULL;
        power = fraction - at;
        count -= power;
    }
    if (__builtin_expect(count <= EXACT_DIGITS && *at != 'e' && *at != 'E', true)) {  // as most readings are
        *number = (Int)digits / TENS[-power];
        return at;
    }
    for (; count > MOST_DIGITS; first++) {  // zeros in front do not count
        if (*first != '0' && *first != mark) return NULL;
        count -= *first == '0';
    }
    if (*at == 'e' || *at == 'E') {
        Int sign = at[1] == '-' ? -1 : 1, exponent = 0;
        first = at += 1 + (at[1] == '-' || at[1] == '+');
        while (is_digit(*at) && at < first + 3) exponent = 10 * exponent + (*at++ - '0');
        if (at == first || is_digit(*at)) return NULL;
        power += sign * exponent;
    }
    if (power < -MOST_POWER || power > MOST_POWER) return NULL;
    *number = scaled(digits, power);
    return at;
}

INLINE const uint8_t *read_number(const uint8_t *at, uint8_t mark, double *number) {
    if (*at != '-') return read_unsigned(at, mark, number);
    if ((at = read_unsigned(at + 1, mark, number))) *number = -*number;
    return at;
}
