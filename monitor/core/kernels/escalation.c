// For charts/sensors/robust/escalation.py. Sizes are in single precision, as the state is.

#include "kernels.h"

// The phases of a spell. Checkpoints hold these numbers.
enum { STEADY, SPREADING, PAGED };
enum { LEVEL, KINDS = 3 };

// Take a full block's peak into what is known, and give the next phase.
INLINE int8_t close_block(Int cells, int8_t phase, float known[cells], float peak[cells], float growth,
                          float large, float fading) {
    bool outgrown = false;
    for (Int i = 0; i < cells; i++) {
        outgrown |= peak[i] > growth * known[i] && peak[i] > large;
        known[i] = phase == STEADY ? larger(smaller(known[i], peak[i]), fading * known[i])
                                   : larger(known[i], peak[i]);
        peak[i] = 0;
    }
    return phase == PAGED || (phase == SPREADING && outgrown) ? SPREADING : STEADY;
}

// `counts` are those of the rows that are out of control, and may be 0. `times` is 0 where nothing is new,
// and `parts` is written for the other rows alone.
KERNEL news(Int rows, Int streams, Int k, const Int counts[streams], const float sizes[rows][3][k],
            const bool sudden[rows][k], const bool starts[rows], double growth, double large, double fading,
            Int block, float known[streams][3][k], float peak[streams][3][k], Int block_rows[streams],
            int8_t phase[streams], double times[rows], double parts[rows][k]) {
    for (Int s = 0, row = 0; s < streams; s++)
        for (Int end = row + counts[s]; row < end; row++) {
            if (starts[row]) {
                memset(known[s], 0, sizeof known[s]);
                memset(peak[s], 0, sizeof peak[s]);
                block_rows[s] = 0, phase[s] = PAGED;
            }
            times[row] = 0;
            for (Int kind = 0; kind < KINDS; kind++)
                for (Int j = 0; j < k; j++) {
                    float size = sizes[row][kind][j], grown = (float)growth * known[s][kind][j];
                    bool abrupt = kind == LEVEL && sudden[row][j];
                    // A sudden change may lie within the usual levels, so those must not count as known.
                    if (kind == LEVEL && size <= 1) size = abrupt;
                    peak[s][kind][j] = size > peak[s][kind][j] ? size : peak[s][kind][j];
                    bool counts_now = abrupt ? phase[s] != PAGED : phase[s] == STEADY && size > large;
                    if (!counts_now || size <= grown) continue;
                    if (times[row] == 0) memset(parts[row], 0, sizeof parts[row]);
                    float more = size - known[s][kind][j];
                    parts[row][j] += more * more;
                    times[row] = larger(times[row], size / larger(grown, abrupt ? 0.999 : large));
                }
            if (times[row] > 0) {
                block_rows[s] = 0, phase[s] = PAGED;
            } else if (++block_rows[s] >= block) {
                phase[s] = close_block(KINDS * k, phase[s], known[s][0], peak[s][0], growth, large, fading);
                block_rows[s] = 0;
            }
        }
}
