// For charts/pca/gaps.py, which has the symbols.

#include "filling.h"
#include "products.h"

enum { TERMS, ERRORS };
enum { TO_PRECISION, TO_TRUE_TERM, TERM_VARIANCE, TO_ERROR };  // the rows of `factors`

// `pattern` is 0 for a whole window, and otherwise a hash of what is `missing`, which only those rows get.
// With over `most_wild` values beyond their bound, all from `first_lag` on are missing.
KERNEL find_gaps(Int rows, Int streams, Int width, const Int counts[streams],
                 const double window[rows][width], const double bound[streams][width], Int most_wild,
                 Int first_lag, Int pattern[rows], bool missing[rows][width]) {
    for (Int s = 0, row = 0; s < streams; s++)
        for (Int end = row + counts[s]; row < end; row++) {
            Int within = pattern[row] = 0, wild = 0;
            for (Int j = 0; j < width; j++) within += fabs(window[row][j]) <= bound[s][j];
            if (within == width) continue;
            for (Int j = 0; j < width; j++) wild += fabs(window[row][j]) > bound[s][j];
            uint64_t hash = 0;
            for (Int j = 0; j < width; j++) {
                bool within_bound = fabs(window[row][j]) <= bound[s][j];
                missing[row][j] = !within_bound | (j >= first_lag && wild > most_wild);
                hash += missing[row][j] ? (uint64_t)(j + 1) * (j + 1) * (j + 1) : 0;
            }
            pattern[row] = hash;
        }
}

// An entry of a symmetric matrix, from its upper triangle.
INLINE double in_triangle(Int size, const double *triangle, Int i, Int j) {
    Int row = i < j ? i : j, column = i < j ? j : i;
    return triangle[row * size - row * (row + 1) / 2 + column];
}

// One place's row of P, and its weights on the terms and on the errors.
INLINE void weigh_place(Int k, Int inputs, Int place, const double on_sensors[k][k],
                        const double coefficients[inputs][k], const double projection[k][k],
                        const double *input_precision, const double factors[4][k],
                        double precision[k + inputs], double weights[2][k]) {
    double own[k], terms[k], pull[k];
    for (Int j = 0; j < k; j++) own[j] = place < k ? on_sensors[place][j] : -coefficients[place - k][j];
    multiply((Product){1, k, k, own, k, *projection, terms, k, NULL, 0});
    SIMD for (Int j = 0; j < k; j++) {
        weights[TERMS][j] = terms[j] * factors[TO_TRUE_TERM][j];
        weights[ERRORS][j] = own[j] * factors[TO_ERROR][j];
        terms[j] *= factors[TO_PRECISION][j];
    }
    for (Int j = 0; j < k; j++) pull[j] = dot(k, projection[j], terms);
    for (Int j = 0; j < k; j++) precision[j] = dot(k, on_sensors[j], pull);
    for (Int i = 0; i < inputs; i++) {
        double among_inputs = place < k ? 0 : in_triangle(inputs, input_precision, place - k, i);
        precision[k + i] = among_inputs - dot(k, coefficients[i], pull);
    }
}

// With the factors L·D·Lᵀ of P_mm, the loss is Yᵀ·D⁻¹·Y, where L·Y = W. `solved` gets Y, `lost` the
// diagonal of that, and `overlap` the sum of the squares in its blocks for T² and for SPE.
INLINE void find_lost(Int width, Int k, Int components, Int m, const Int place[width],
                      const double work[width][width], const double weights[width][2 * k],
                      double solved[width][2 * k], double lost[2 * k], double overlap[2]) {
    memset(lost, 0, 2 * k * sizeof *lost);
    overlap[0] = overlap[1] = 0;
    for (Int a = 0; a < m; a++) {
        multiply((Product){1, a, 2 * k, work[a], width, *solved, solved[a], 2 * k, NULL, 0});
        SIMD for (Int j = 0; j < 2 * k; j++) {
            solved[a][j] = weights[place[a]][j] - solved[a][j];
            lost[j] += solved[a][j] * solved[a][j] / work[a][a];
        }
        for (Int b = 0; b <= a; b++) {
            double t2 = dot(components, solved[a], solved[b]);
            double spe = dot(k - components, solved[a] + components, solved[b] + components);
            double times = (a == b ? 1 : 2) / (work[a][a] * work[b][b]);
            overlap[0] += times * t2 * t2, overlap[1] += times * spe * spe;
        }
    }
}

// What T² and SPE lose of their mean, and then of their variance.
INLINE void lost_moments(Int k, Int components, const double lost[k], const double overlap[2],
                         const double term_variance[k], double less[2][2]) {
    for (Int part = 0; part < 2; part++) less[0][part] = 0, less[1][part] = -2 * overlap[part];
    for (Int j = 0; j < k; j++) {
        less[0][j >= components] += lost[j];
        less[1][j >= components] += 4 * lost[j] * term_variance[j];
    }
}

// Fill the `chosen` windows, among which those that lack the same places should follow one another.
// `moments` gets the `lost_moments`, and `share` what each error loses of its variance.
// The last four arrays are for work. A row of P is worked out only when a stream first lacks that place.
KERNEL fill_windows(Int all, Int rows, Int streams, Int width, Int k, Int inputs, Int cells,
                    const Int counts[streams], const Int chosen[rows], const bool missing[rows][width],
                    const double centre[streams][width], const double (*on_sensors[streams])[k][k],
                    const double (*coefficients[streams])[inputs][k],
                    const double (*projection[streams])[k][k], const Int components[streams],
                    const double (*input_precision[streams])[cells], const double (*factors[streams])[4][k],
                    double window[all][width], double moments[rows][2][2],
                    double share[rows][k], double precision[width][width], double work[width][width],
                    double weights[width][2][k], double solved[width][2][k]) {
    for (Int s = 0, row = 0; s < streams; s++) {
        bool weighed[width];
        Int place[width], m = 0, split = components[s];
        double x[width], lost[2][k], overlap[2], less[2][2];
        memset(weighed, 0, width);
        for (Int own = 0; own < counts[s]; own++, row++) {
            if (own == 0 || memcmp(missing[row], missing[row - 1], width)) {
                for (Int j = 0; j < width; j++) {
                    if (missing[row][j] && !weighed[j])
                        weigh_place(k, inputs, j, *on_sensors[s], *coefficients[s], *projection[s],
                                    *input_precision[s], *factors[s], precision[j], weights[j]);
                    weighed[j] |= missing[row][j];
                }
                m = factorise(width, missing[row], precision, place, work);
                find_lost(width, k, split, m, place, work, (void *)weights, (void *)solved, *lost, overlap);
                lost_moments(k, split, lost[TERMS], overlap, (*factors[s])[TERM_VARIANCE], less);
            }
            memcpy(moments[row], less, sizeof less);
            memcpy(share[row], lost[ERRORS], sizeof share[row]);

            SIMD for (Int j = 0; j < width; j++) x[j] = window[chosen[row]][j] - centre[s][j];
            fill(width, x, precision, m, place, work);
            for (Int a = 0; a < m; a++) window[chosen[row]][place[a]] = x[place[a]] + centre[s][place[a]];
        }
    }
}
