# Sourced by the scripts that run tests, each of which ends with a line that says what was skipped.
#
# Whatever leaves a test out prints "Skipped: WHAT (WHY)": a Boost.Test case through skip.hpp, CMake
# through leave_out(), and a portable test through skip(). WHY has no parentheses and no semicolon.

# Reads logs from standard input. Prints their skips as "A, B (why); C (another why)", or "none".
list_skips() {
  tr -d '\r' | sed -n 's/.*Skipped: \(.*\) (\(.*\))$/\2\t\1/p' | sort -u | awk -F '\t' '
    NR > 1 { printf "%s", $1 == why ? ", " : " (" why "); " }
    { printf "%s", $2; why = $1 }
    END { print NR ? " (" why ")" : "none" }'
}
