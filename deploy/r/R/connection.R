# Tokens are kept here and not in the connection, so that neither str() nor a saved workspace holds one.
session <- new.env(parent = emptyenv())
session$tokens <- list()
session$keys_made <- 0

fed_connect <- function(url = Sys.getenv("FEDINFER_URL"), token = Sys.getenv("FEDINFER_TOKEN"),
                        ca_bundle = Sys.getenv("FEDINFER_CA_BUNDLE"),
                        allow_http = tolower(Sys.getenv("FEDINFER_ALLOW_HTTP")) %in% c("1", "true", "yes"),
                        patience = 120) {
  if (identical(ca_bundle, "")) ca_bundle <- NULL
  con <- new_connection(url, token, ca_bundle, allow_http, patience)
  caller <- fetch(con, "/v1/me", expect = "role")
  con$name <- caller[["name"]]
  con$role <- caller[["role"]]
  con$expires_at <- as_time(caller[["expires_at"]] %||% NA_character_)
  con
}

new_connection <- function(url, token, ca_bundle = NULL, allow_http = FALSE, patience = 120, send = send_http) {
  check_flag(allow_http, "allow_http")
  check_seconds(patience, "patience")
  urls <- checked_urls(url, allow_http)
  if (!is_string(token) || !grepl("^\\s*[!-~]+\\s*$", token, perl = TRUE, useBytes = TRUE)) {
    fail("unauthenticated", "A token is needed: set FEDINFER_TOKEN. The coordinator's administrator makes one.")
  }
  if (!is.null(ca_bundle)) {
    check_string(ca_bundle, "ca_bundle")
    if (!utils::file_test("-f", ca_bundle)) fail("invalid_config", "There is no file at `ca_bundle`.")
    ca_bundle <- normalizePath(ca_bundle)
  }
  key <- unique_key()
  session$tokens[[key]] <- trimws(token)
  con <- list(urls = urls, ca_bundle = ca_bundle, patience = patience, key = key, send = send)
  structure(list2env(con, parent = emptyenv()), class = "fedinfer_connection")
}

# The pattern is narrow, so that curl cannot find another host in an address than we do.
checked_urls <- function(url, allow_http) {
  urls <- if (is.character(url)) unlist(strsplit(trimws(url), "[,[:space:]]+"))
  pattern <- "^https?://(\\[[0-9a-f:.]+\\]|[a-z0-9._-]+)(:[0-9]{1,5})?(/[a-z0-9._~%/-]*)?$"
  if (!length(urls) || !all(grepl(pattern, urls, ignore.case = TRUE, perl = TRUE))) {
    # It is not quoted, since it may be the token in the wrong place.
    fail("invalid_config", "The coordinator's address, in `url` or FEDINFER_URL, must look like https://host:port.")
  }
  exposed <- urls[grepl("^http:", urls, ignore.case = TRUE) & !is_loopback(urls)]
  if (length(exposed) && !allow_http) {
    fail("invalid_config", exposed[1], " is not encrypted. Use https, or set `allow_http` on a trusted network.")
  }
  sub("/+$", "", urls)
}

is_loopback <- function(url) {
  pattern <- "^https?://(localhost|\\[::1\\]|127(\\.(25[0-5]|2[0-4][0-9]|1[0-9]{2}|[1-9]?[0-9])){3})([:/]|$)"
  grepl(pattern, url, ignore.case = TRUE, perl = TRUE)
}

# Not from R's generator: after set.seed() it would repeat a key, and so fetch an earlier job's analysis.
unique_key <- function() {
  session$keys_made <- session$keys_made + 1
  sprintf("%s-%.6f-%.0f", basename(tempfile("r")), now(), session$keys_made)
}

now <- function() {
  as.numeric(Sys.time())
}

print.fedinfer_connection <- function(x, ...) {
  until <- if (isFALSE(is.na(x$expires_at))) format(x$expires_at, ", until %Y-%m-%d %H:%M %Z")
  show_lines(paste0("<fedinfer connection to ", listing(x$urls), " as ", x$name, " (", x$role, ")", until, ">"))
  invisible(x)
}

fed_sites <- function(con) {
  sites <- as_table(
    fetch(con, "/v1/sites"),
    name = NA_character_, online = NA, datasets = NA_character_, version = NA_character_, last_seen = NA_character_
  )
  sites$last_seen <- as_time(sites$last_seen)
  sites
}

fed_columns <- function(con) {
  of_site <- function(site) {
    of_dataset <- function(dataset, offer) {
      lapply(offer[["columns"]], function(column) {
        c(list(site = site[["name"]], dataset = dataset, column = column), offer[["dictionary"]][[column]])
      })
    }
    unlist(Map(of_dataset, names(site[["offer"]]), site[["offer"]]), recursive = FALSE)
  }
  as_table(
    unlist(lapply(fetch(con, "/v1/sites"), of_site), recursive = FALSE),
    site = NA_character_, dataset = NA_character_, column = NA_character_, label = NA_character_, unit = NA_character_
  )
}

fed_methods <- function(con) {
  methods <- lapply(known_methods(con), function(method) {
    c(method, list(fields = as.list(setdiff(names(method[["json_schema"]][["properties"]]), "method"))))
  })
  as_table(methods, name = NA_character_, question = NA_character_, assumption = NA_character_, fields = NA_character_)
}

known_methods <- function(con) {
  if (is.null(con$methods)) {
    methods <- fetch(con, "/v1/methods", patience = con$patience)
    con$methods <- stats::setNames(methods, vapply(methods, `[[`, "", "name"))
  }
  con$methods
}
