# Names come from users. They are only ever pasted, and lose their control characters before they are shown.

printable <- function(text) {
  text <- gsub("[\t\n\r]", " ", enc2utf8(as.character(text)))
  gsub("[\\p{Cc}\\p{Cf}\\p{Zl}\\p{Zp}]", "\ufffd", text, perl = TRUE)
}

# In the C locale, as under cron, enc2utf8() would spell a script's accented letters as "<c3><a9>".
as_utf8 <- function(text) {
  native <- Encoding(text) == "unknown"
  untranslatable <- native & is.na(iconv(text, "", "UTF-8"))
  if (any(untranslatable)) Encoding(text)[untranslatable] <- "UTF-8"
  text <- enc2utf8(text)
  if (!all(validUTF8(text))) fail("invalid_spec", "Some text is not valid in its encoding. See ?Encoding.")
  text
}

listing <- function(names, most = Inf) {
  names <- as.character(unlist(names))
  shown <- paste(utils::head(names, most), collapse = ", ")
  if (length(names) > most) paste(shown, "and", length(names) - most, "more") else shown
}

show_lines <- function(...) {
  writeLines(printable(c(...)))
}

# Columns with nothing in them are left out. Numbers are set to the right, and text to the left.
show_table <- function(table, digits = 4) {
  table <- Filter(function(column) !all(is.na(column) | column %in% ""), table)
  columns <- Map(function(heading, values) {
    cells <- if (is.double(values)) formatC(values, digits = digits, format = "g", width = 1) else values
    cells <- printable(c(heading, ifelse(is.na(values), "", cells)))
    widths <- nchar(enc2native(cells), "width")
    gaps <- strrep(" ", max(widths) - widths)
    if (is.numeric(values)) paste0(gaps, cells) else paste0(cells, gaps)
  }, names(table), table)
  writeLines(trimws(do.call(paste, c(unname(columns), sep = "  ")), "right"))
}
