//! An error's context, without the data that it quotes.

const FUNCTION: &str = "PL/pgSQL function ";
/// The starts of frames that quote only names.
const NAMES: [&str; 3] = [FUNCTION, "SQL function \"", "while "];
/// The starts of frames that quote SQL, which may hold values and take several lines.
const SQL: [&str; 3] = ["SQL statement \"", "SQL expression \"", "PL/pgSQL assignment \""];
/// In any other frame a value may follow one of these, whatever the server's language.
const BEFORE_VALUE: [char; 8] = [':', '=', '"', '\'', '«', '»', '„', '：'];

/// The frames that a log may show, innermost first.
pub(super) fn without_values(context: &str) -> Vec<&str> {
    let (mut frames, mut in_sql) = (Vec::new(), false);
    for line in context.lines() {
        let is_one_of = |starts: &[&str]| starts.iter().any(|start| line.starts_with(start));
        in_sql = is_one_of(&SQL) || (in_sql && !line.starts_with(FUNCTION));
        if in_sql {
            continue;
        }
        if !is_one_of(&NAMES)
            && let Some((frame, _)) = line.split_once(BEFORE_VALUE)
        {
            // Stop here, as the value's further lines cannot be told from the next frame.
            frames.push(frame.trim_end());
            break;
        }
        frames.push(line);
    }
    frames
}

#[cfg(test)]
mod tests {
    use super::without_values;

    #[test]
    fn places_stay_and_values_go() {
        let function = "PL/pgSQL function \"Fee\"() line 3 at EXECUTE";
        for (context, expected) in [
            ("COPY t, line 7, column v: \"a\nsecret\"", vec!["COPY t, line 7, column v"]),
            ("COPY t, ligne 7 : « secret »", vec!["COPY t, ligne 7"]),
            ("JSON data, line 1: secret\nCOPY t, line 1", vec!["JSON data, line 1"]),
            ("unnamed portal parameter $1 = 'secret'", vec!["unnamed portal parameter $1"]),
            ("SQL statement \"select a = 1\"", vec![]),
            ("SQL-Anweisung »select 'secret'«", vec!["SQL-Anweisung"]),
            ("SQL function \"f\" statement 1", vec!["SQL function \"f\" statement 1"]),
            (&format!("SQL statement \"select a = '\nsecret'\"\n{function}"), vec![function]),
            (&format!("{function}\nCOPY t, line 2: \"secret\""), vec![function, "COPY t, line 2"]),
        ] {
            assert_eq!(without_values(context), expected);
        }
    }
}
