/* The Lennard-Jones energy of four atoms in a plane, with its gradient.
 *
 *     cc -O2 -o cluster cluster.c
 *     ./cluster PARAMS RESULTS        (lipgrad's plain format)
 *
 * The first atom is at the origin and the second on the x axis, which leaves five coordinates.
 */
#include <stdio.h>

enum { ATOMS = 4, FIRST_FREE = 3 };

int main(int argc, char **argv) {
    double position[2 * ATOMS] = {0}, slope[2 * ATOMS] = {0}, energy = 0;
    if (argc != 3) {
        fprintf(stderr, "usage: cluster PARAMS RESULTS\n");
        return 2;
    }

    /* Each atom is (y, x), so the three coordinates that are held at 0 come first. */
    FILE *in = fopen(argv[1], "r");
    for (int k = FIRST_FREE; k < 2 * ATOMS; k++) {
        if (!in || fscanf(in, "%lf", &position[k]) != 1) {
            fprintf(stderr, "%s must hold five numbers\n", argv[1]);
            return 2;
        }
    }
    fclose(in);

    for (int a = 0; a < 2 * ATOMS; a += 2) {
        for (int b = 0; b < a; b += 2) {
            double dy = position[a] - position[b], dx = position[a + 1] - position[b + 1];
            double r2 = dx * dx + dy * dy;
            if (r2 < 0.01) {
                fprintf(stderr, "atoms %d and %d overlap\n", b / 2 + 1, a / 2 + 1);
                return 1;
            }
            double inverse6 = 1 / (r2 * r2 * r2);
            double pull = 12 * inverse6 * (1 - inverse6) / r2;
            energy += inverse6 * (inverse6 - 2);
            slope[a] += pull * dy, slope[a + 1] += pull * dx;
            slope[b] -= pull * dy, slope[b + 1] -= pull * dx;
        }
    }

    FILE *out = fopen(argv[2], "w");
    if (!out) {
        perror(argv[2]);
        return 2;
    }
    fprintf(out, "%.17g\n", energy);
    for (int k = FIRST_FREE; k < 2 * ATOMS; k++) fprintf(out, "%.17g\n", slope[k]);
    return fclose(out) != 0;
}
