// For charts/sensors/robust/wander.py.

#include "filling.h"

// `followed` and `stopped` come with an entry for each stream, and gain one at each row that `moves`.
// For a far sensor, `stopped` is the share of the far distances at which it is followed again; else 0.
KERNEL follow(Int rows, Int streams, Int k, Int entries, const Int counts[streams], const bool moves[rows],
              const double paused[rows], const double fast[rows][k], const double slow[rows][k],
              const bool missing[rows][k],  // or NULL
              const double pace[streams][k], const double home[streams][k],
              const double longest_pause[streams][1], const double (*precision[streams])[k][k], Int every,
              double far_out, double far_from_others, double near_again, double widening,
              double pause[streams], double followed[entries][k], float stopped[entries][k],
              Int entry[rows], Int last_entry[streams], double work[k][k]) {
    for (Int s = 0, row = 0, next = streams; s < streams; s++) {
        Int now = s;
        for (Int end = row + counts[s]; row < end; row++) {
            entry[row] = now;
            pause[s] += paused[row];
            if (!moves[row]) continue;

            double owed = smaller(pause[s], longest_pause[s][0]), step[k], beyond[k], share[k];
            bool far[k];
            for (Int j = 0; j < k; j++) {
                double reach = pace[s][j] * (every + owed), distance = slow[row][j] - followed[now][j];
                step[j] = clipped(distance, -reach, reach);
                share[j] = stopped[now][j] > 0 ? stopped[now][j] : 1;
                far[j] = fabs(distance - step[j]) > far_out * share[j] ||
                         fabs(fast[row][j] - followed[now][j]) > far_out + reach;
                // Or one faulty sensor would hold back all that are related to it.
                beyond[j] = far[j] ? 0 : distance - step[j];
            }
            if (missing) {
                Int place[k], m = factorise(k, missing[row], *precision[s], place, work);
                fill(k, beyond, *precision[s], m, place, work);
            }
            for (Int j = 0; j < k; j++) {
                double relation = dot(k, (*precision[s])[j], beyond) / sqrt((*precision[s])[j][j]);
                far[j] |= fabs(relation) > far_from_others * share[j];
                bool coming_home =
                    fabs(slow[row][j] - home[s][j]) < 1 && step[j] * (followed[now][j] - home[s][j]) < 0;
                bool stays = (far[j] && !coming_home) || (missing && missing[row][j]);
                double widened =
                    smaller(stopped[now][j] + widening * pace[s][j] * (every + owed) / far_out, 1);
                followed[next][j] = followed[now][j] + (stays ? 0 : step[j]);
                stopped[next][j] = !far[j] ? 0 : stopped[now][j] > 0 ? widened : near_again;
            }
            pause[s] = paused[row] > 0 ? owed : floor(owed / 2);
            now = next++;
        }
        last_entry[s] = now;
    }
}
