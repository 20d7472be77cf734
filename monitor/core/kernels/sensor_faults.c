// For charts/sensors/sensor_faults.py.

#include "kernels.h"

enum { DEAD, FROZEN, MOVED, CONDITIONS };

// The readings since a reset that were missing, repeated or moved. `earlier` ones came before these rows.
typedef struct { Int first, length, earlier; } Run;

// Each suspect run is counted in `found`, and while there is `room` it gets a line of `runs`: its first row,
// column, condition and length, whether it is continued, and whether it is a fault.
KERNEL count_faults(Int rows, Int streams, Int k, Int room, const Int counts[streams],
                    const double values[rows][k], const bool held[rows][k],  // or NULL
                    const double before[streams][k], const double dead_after[streams][k],
                    const double frozen_after[streams][k], const double low[k], const double high[k],
                    Int never, Int moved_for, uint16_t missing[streams][k], uint16_t repeats[streams][k],
                    uint16_t moved[streams][k], Int runs[room][6], Int found[1]) {
    Run open[k][CONDITIONS];
    Int calm[k], any_run[k];
    found[0] = 0;
    for (Int s = 0, row = 0; s < streams; s++) {
        for (Int j = 0; j < k; j++) {
            open[j][DEAD] = (Run){.earlier = missing[s][j]};
            open[j][FROZEN] = (Run){.earlier = repeats[s][j]};
            open[j][MOVED] = (Run){.earlier = moved[s][j]};
            any_run[j] = true;
        }
        Int first = row, last = row + counts[s] - 1;
        for (; row <= last; row++) {
            const double *x = values[row], *then = row > first ? values[row - 1] : before[s];
            Int quiet = 0;
            for (Int j = 0; j < k; j++) {
                Int changed = (x[j] < then[j]) | (x[j] > then[j]);
                quiet += calm[j] = changed & (x[j] >= low[j]) & (x[j] <= high[j]) & !any_run[j];
            }
            for (Int j = 0; quiet < k && j < k; j++) {
                if (calm[j]) continue;
                any_run[j] = false;
                bool outside = x[j] < low[j] || x[j] > high[j];
                moved[s][j] = outside ? moved_for : moved[s][j] - (moved[s][j] > 0);
                bool adds[] = {isnan(x[j]), x[j] == then[j] && !(held && held[row][j]), outside};
                bool resets[] = {!isnan(x[j]), x[j] < then[j] || x[j] > then[j], !moved[s][j]};
                double fault_at[] = {dead_after[s][j], frozen_after[s][j], 1};
                for (int condition = 0; condition < CONDITIONS; condition++) {
                    Run *run = &open[j][condition];
                    if (adds[condition] && !run->length++) run->first = row;
                    bool faulty = run->earlier + run->length >= fault_at[condition];
                    bool due = resets[condition] ? faulty : row == last;
                    if (due && run->length && fault_at[condition] < never) {
                        Int line[] = {run->first, j, condition, run->length, run->earlier > 0, faulty};
                        if (found[0] < room) memcpy(runs[found[0]], line, sizeof line);
                        found[0]++;
                    }
                    if (resets[condition]) run->length = run->earlier = 0;
                    any_run[j] |= !resets[condition];
                }
            }
        }
        for (Int j = 0; j < k; j++) {
            missing[s][j] = smaller(open[j][DEAD].earlier + open[j][DEAD].length, never - 1);
            repeats[s][j] = smaller(open[j][FROZEN].earlier + open[j][FROZEN].length, never - 1);
        }
    }
}
