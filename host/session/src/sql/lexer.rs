//! Splits SQL into tokens by PostgreSQL's rules for comments, quotes and dollar quotes.

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Token<'a> {
    /// A keyword or a bare identifier.
    Word(&'a str),
    QuotedIdentifier,
    /// A string, with its quotes.
    Literal(&'a str),
    /// Any other byte.
    Symbol(u8),
}

impl Token<'_> {
    pub fn is(self, keyword: &str) -> bool {
        matches!(self, Self::Word(word) if word.eq_ignore_ascii_case(keyword))
    }

    pub fn is_any(self, keywords: &[&str]) -> bool {
        keywords.iter().any(|keyword| self.is(keyword))
    }
}

#[derive(Clone)]
pub(super) struct Lexer<'a> {
    sql: &'a str,
    /// Where the last token began.
    pub start: usize,
    /// Where the last token ended.
    pub end: usize,
}

impl<'a> Lexer<'a> {
    pub fn new(sql: &'a str) -> Self {
        Self { sql, start: 0, end: 0 }
    }

    fn rest(&self) -> &'a [u8] {
        &self.sql.as_bytes()[self.end..]
    }

    fn skip_while(&mut self, wanted: impl Fn(u8) -> bool) {
        self.end += self.rest().iter().take_while(|&&byte| wanted(byte)).count();
    }

    fn skip_blanks(&mut self) {
        loop {
            match self.rest() {
                [b' ' | b'\t' | b'\n' | b'\r' | 0x0b | 0x0c, ..] => self.end += 1,
                [b'-', b'-', ..] => self.skip_while(|byte| !matches!(byte, b'\n' | b'\r')),
                [b'/', b'*', ..] => self.skip_block_comment(),
                _ => return,
            }
        }
    }

    fn skip_block_comment(&mut self) {
        let mut depth = 0_usize;
        loop {
            (depth, self.end) = match self.rest() {
                [] => return,
                [b'/', b'*', ..] => (depth + 1, self.end + 2),
                [b'*', b'/', ..] => (depth - 1, self.end + 2),
                _ => (depth, self.end + 1),
            };
            if depth == 0 {
                return;
            }
        }
    }

    /// Skips from an opening quote to just past its closing one.
    fn skip_quoted(&mut self, quote: u8, backslash_escapes: bool) {
        self.end += 1;
        loop {
            match *self.rest() {
                [] => return,
                [b'\\', _, ..] if backslash_escapes => self.end += 2,
                [first, second, ..] if first == quote && second == quote => self.end += 2,
                [first, ..] => {
                    self.end += 1;
                    if first == quote && !(backslash_escapes && self.enter_continuation()) {
                        return;
                    }
                }
            }
        }
    }

    /// A string goes on, with its escapes, if another follows it on a later line.
    fn enter_continuation(&mut self) -> bool {
        let mut ahead = self.clone();
        ahead.skip_blanks();
        let continues = ahead.rest().first() == Some(&b'\'')
            && self.sql[self.end..ahead.end].contains(['\n', '\r']);
        if continues {
            self.end = ahead.end + 1;
        }
        continues
    }

    /// The `$tag$` that opens here, if one does.
    fn dollar_tag(&self) -> Option<&'a str> {
        let name = &self.rest()[1..];
        let length =
            name.iter().take_while(|&&byte| starts_word(byte) || byte.is_ascii_digit()).count();
        let is_tag = name.get(length) == Some(&b'$') && !name[0].is_ascii_digit();
        is_tag.then(|| &self.sql[self.end..self.end + length + 2])
    }
}

fn starts_word(byte: u8) -> bool {
    byte.is_ascii_alphabetic() || byte == b'_' || !byte.is_ascii()
}

impl<'a> Iterator for Lexer<'a> {
    type Item = Token<'a>;

    fn next(&mut self) -> Option<Token<'a>> {
        self.skip_blanks();
        self.start = self.end;
        match *self.rest() {
            [] => return None,
            [b'\'', ..] => self.skip_quoted(b'\'', false),
            [b'e' | b'E', b'\'', ..] => {
                self.end += 1;
                self.skip_quoted(b'\'', true);
            }
            [b'"', ..] => {
                self.skip_quoted(b'"', false);
                return Some(Token::QuotedIdentifier);
            }
            [b'$', ..] if let Some(tag) = self.dollar_tag() => {
                let body = self.end + tag.len();
                self.end = self.sql[body..]
                    .find(tag)
                    .map_or(self.sql.len(), |length| body + length + tag.len());
            }
            [first, ..] if starts_word(first) => {
                self.skip_while(|byte| starts_word(byte) || byte.is_ascii_digit() || byte == b'$');
                return Some(Token::Word(&self.sql[self.start..self.end]));
            }
            [symbol, ..] => {
                self.end += 1;
                return Some(Token::Symbol(symbol));
            }
        }
        Some(Token::Literal(&self.sql[self.start..self.end]))
    }
}
