# Writes the files in r/. Run it from this folder with Rscript.
matrices <- list(
  A = rbind(c(1, 0.5, 0), c(0, 1, 0.25), c(0, 0, 0.5)), B = cbind(c(0, 0.125, 1)), C = rbind(c(1, 0, 0))
)
writers <- list(
  csv = write.csv,
  csv2 = write.csv2,
  table = write.table,
  csv_unquoted = function(x, file) write.csv(x, file, quote = FALSE),
  csv_unnumbered = function(x, file) write.csv(x, file, row.names = FALSE),
  csv2_unnumbered = function(x, file) write.csv2(x, file, row.names = FALSE),
  table_unheaded = function(x, file) write.table(x, file, sep = ",", col.names = FALSE)
)
dir.create("r", showWarnings = FALSE)
for (how in names(writers)) for (name in names(matrices)) {
  writers[[how]](matrices[[name]], sprintf("r/%s-%s.csv", how, name))
}
