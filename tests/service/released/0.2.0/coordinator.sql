BEGIN TRANSACTION;
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "alembic_version" VALUES('0002');
CREATE TABLE analyses (
	id VARCHAR NOT NULL, 
	method VARCHAR NOT NULL, 
	dataset VARCHAR, 
	analyst VARCHAR NOT NULL, 
	version VARCHAR NOT NULL, 
	state VARCHAR NOT NULL, 
	revision INTEGER NOT NULL, 
	submitted_at DOUBLE NOT NULL, 
	finished_at DOUBLE, 
	error TEXT, 
	spec TEXT NOT NULL, 
	result TEXT, submission VARCHAR, 
	PRIMARY KEY (id)
);
INSERT INTO "analyses" VALUES('10f4b27076a09b56','pooled','d','demo','0.2.0','succeeded',10,1.79764298771492481232e+09,1.79764298788823199274e+09,NULL,'{"method":"pooled","dataset":"d","sites":["s0","s1"],"alpha":0.05,"seed":1,"levels":{},"on_site_loss":"continue","family":"gaussian","formula":"y ~ x","site_intercepts":false,"variance":"model","algorithm":"auto","externals":[]}','{"method":"pooled","estimates":[{"term":"Intercept","estimate":0.08914833399911996,"se":0.044297375460434024,"lower":0.002327073487020867,"upper":0.17596959451121907},{"term":"x","estimate":0.46730014439653167,"se":0.04548177920190242,"lower":0.378157495208,"upper":0.5564427935850633}],"comparisons":{"internal_only":[{"term":"Intercept","estimate":0.08914833399911996,"se":0.044297375460434024,"lower":0.002327073487020867,"upper":0.17596959451121907},{"term":"x","estimate":0.46730014439653167,"se":0.04548177920190242,"lower":0.378157495208,"upper":0.5564427935850633}]},"sites":[{"name":"s0","n":300,"status":"used","reason":null,"code":null,"dropped":0},{"name":"s1","n":300,"status":"used","reason":null,"code":null,"dropped":0}],"warnings":[],"details":{"design":{"terms":["Intercept","x"],"levels":{},"withheld":{},"event":null,"treatment":null},"algorithm":"newton","iterations":2,"trace":[{"algorithm":"newton","objective":394.9083670411295,"estimates":[0.05676740714150507,0.0]},{"algorithm":"newton","objective":346.3003937087758,"estimates":[0.08914833399912003,0.46730014439653167]}],"sigma":1.0823100026882249,"externals":{}},"provenance":{"version":"0.2.0","seed":1,"spec":{"method":"pooled","dataset":"d","sites":["s0","s1"],"alpha":0.05,"seed":1,"levels":{},"on_site_loss":"continue","family":"gaussian","formula":"y ~ x","site_intercepts":false,"variance":"model","algorithm":"auto","externals":[]},"rounds":3,"bytes":3447,"format":1}}','c06b925bde69300f1110b9805b07c2c6');
INSERT INTO "analyses" VALUES('c08e4468f2895d63','pooled','d','demo','0.2.0','cancelled',2,1.79764298792520570754e+09,1.79764298795536971086e+09,'{"type":"about:blank","title":"Conflict","status":409,"detail":"demo cancelled the analysis.","code":"cancelled","fields":{}}','{"method":"pooled","dataset":"d","sites":["s0","s1"],"alpha":0.05,"seed":1,"levels":{},"on_site_loss":"continue","family":"gaussian","formula":"y ~ x","site_intercepts":false,"variance":"model","algorithm":"auto","externals":[]}',NULL,'f072c9b02760393a9ac55312992d03cc');
INSERT INTO "analyses" VALUES('06cc2730660b8eb4','pooled','d','demo','0.2.0','running',3,1.79764298798805689815e+09,NULL,NULL,'{"method":"pooled","dataset":"d","sites":["s0","s1"],"alpha":0.05,"seed":1,"levels":{},"on_site_loss":"continue","family":"gaussian","formula":"y ~ x","site_intercepts":false,"variance":"model","algorithm":"auto","externals":[]}',NULL,'c1861cd62f740be4ddaa131e87225ad8');
CREATE TABLE assignments (
	id VARCHAR NOT NULL, 
	analysis VARCHAR NOT NULL, 
	round INTEGER NOT NULL, 
	site VARCHAR NOT NULL, 
	state VARCHAR NOT NULL, 
	public_key VARCHAR, 
	signature VARCHAR, 
	request TEXT NOT NULL, 
	reply TEXT, approving_since DOUBLE, failure VARCHAR, 
	PRIMARY KEY (id), 
	FOREIGN KEY(analysis) REFERENCES analyses (id)
);
INSERT INTO "assignments" VALUES('50bc50f8651b76d4014f31f3ea5751df','10f4b27076a09b56',1,'s0','answered','60e4d3819a0bcc5c4ae28a4c3c11b52ce7ed9f81823e45b6ae46b2ac408ee484','655db6e25bfe70dd52d3f989ba8ae401e2b1c8cd85caf8199a887fad658642c3970e6523101d79bc30571f96d177702df68197a4724a049ca0ee4c3712cebb05','{"method":"pooled","dataset":"d","task":{"kind":"describe_design","model":{"formula":{"response":{"column":"y"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"continuous"}}}','{"kind":"design_facts","rows":300,"dropped":0,"most_missing":null,"levels":{},"merged":[],"yes_no":[],"response":{"rows":300,"mean":-0.018238153900198117,"squares":423.0312809515658},"classes":{},"terms":[[{"rows":300,"mean":-0.0358169214456778,"squares":310.7870193370354}]]}',NULL,NULL);
INSERT INTO "assignments" VALUES('5ee0287fc2e0b098efbc92e0ab69a39d','10f4b27076a09b56',1,'s1','answered','b51b80ffa60f74e023854145db12f31f1f909b2eedc2406482ef049d30d6863b','b1d6b587b6fba1de1cde45a613f8dabee4660648ddee7599301df2ff4e301b2b02a76ef63c14dc9b3a07828af2ed9fe857c211dd8f53ef6a3f0c0511a54e9901','{"method":"pooled","dataset":"d","task":{"kind":"describe_design","model":{"formula":{"response":{"column":"y"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"continuous"}}}','{"kind":"design_facts","rows":300,"dropped":0,"most_missing":null,"levels":{},"merged":[],"yes_no":[],"response":{"rows":300,"mean":0.13177296818320827,"squares":397.7448430540704},"classes":{},"terms":[[{"rows":300,"mean":-0.1027703537602021,"squares":254.81695452382002}]]}',NULL,NULL);
INSERT INTO "assignments" VALUES('07a793448c531fafdb2f01469f021ae9','10f4b27076a09b56',2,'s0','answered','60e4d3819a0bcc5c4ae28a4c3c11b52ce7ed9f81823e45b6ae46b2ac408ee484','923ddc5a5d934c567d524af4be8d5decb1cdd8b1c510ba0fd95138e76f30eed2e87bc66c8413a79fac30211cf9c42f78fbd4c59841166a61802cf10a8b4be50d','{"method":"pooled","dataset":"d","task":{"kind":"evaluate_likelihood","design":{"model":{"formula":{"response":{"column":"y"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"continuous"},"columns":[{"name":"Intercept"},{"name":"x","parts":[{"factor":{"column":"x"}}]}]},"standardised":{"centers":[0.0,-0.06929363760293995],"spreads":[1.0,0.9709136366166109]},"family":"gaussian","point":[0.05676740714150507,0.0],"hessian":true}}','{"kind":"likelihood_value","rows":300,"loss":212.35951560386005,"gradient":[22.501668312510912,-139.46493857900128],"hessian":[[300.0,10.343880720612837],[10.343880720612837,330.04353668594683]]}',NULL,NULL);
INSERT INTO "assignments" VALUES('7770cbdfb80f71532291b655de2f54b5','10f4b27076a09b56',2,'s1','answered','b51b80ffa60f74e023854145db12f31f1f909b2eedc2406482ef049d30d6863b','766508ad8544a7cae84b21edd7778b09a618533a9191154ebb4232514d479ca69f40ce1d1a8b9d651c1bae00c04472b35e187263bd748846d06419690d06d40c','{"method":"pooled","dataset":"d","task":{"kind":"evaluate_likelihood","design":{"model":{"formula":{"response":{"column":"y"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"continuous"},"columns":[{"name":"Intercept"},{"name":"x","parts":[{"factor":{"column":"x"}}]}]},"standardised":{"centers":[0.0,-0.06929363760293995],"spreads":[1.0,0.9709136366166109]},"family":"gaussian","point":[0.05676740714150507,0.0],"hessian":true}}','{"kind":"likelihood_value","rows":300,"loss":199.71629665511233,"gradient":[-22.501668312511015,-133.08354357536385],"hessian":[[300.0,-10.343880720612818],[-10.343880720612818,270.6697691031349]]}',NULL,NULL);
INSERT INTO "assignments" VALUES('aa81f5787c9214f0e50ea83bc6a5b5d1','10f4b27076a09b56',3,'s0','answered','60e4d3819a0bcc5c4ae28a4c3c11b52ce7ed9f81823e45b6ae46b2ac408ee484','4063f76a1c19839900e0206b1b85217778bfdef32d1f8ac6a87eb6e49f5f90e2a869fa708dd95cf3608c5a5721a015e71cc588db798b1e3b82e6a9493dee9104','{"method":"pooled","dataset":"d","task":{"kind":"evaluate_likelihood","design":{"model":{"formula":{"response":{"column":"y"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"continuous"},"columns":[{"name":"Intercept"},{"name":"x","parts":[{"factor":{"column":"x"}}]}]},"standardised":{"centers":[0.0,-0.06929363760293995],"spreads":[1.0,0.9709136366166109]},"family":"gaussian","point":[0.05676740714150526,0.45370808258750395],"hessian":true}}','{"kind":"likelihood_value","rows":300,"loss":183.05304576255654,"gradient":[27.19477060077409,10.278481621178136],"hessian":[[300.0,10.343880720612837],[10.343880720612837,330.04353668594683]]}',NULL,NULL);
INSERT INTO "assignments" VALUES('779d7b7cab96b81f900210934c8940fe','10f4b27076a09b56',3,'s1','answered','b51b80ffa60f74e023854145db12f31f1f909b2eedc2406482ef049d30d6863b','283ddc7483327e29ac62de15dfedf009ed078c2493980e62ba03ebc61e2a9653358b1aff45b8fe4004ce454d7098517542384d57921aafdb177900c924751e08','{"method":"pooled","dataset":"d","task":{"kind":"evaluate_likelihood","design":{"model":{"formula":{"response":{"column":"y"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"continuous"},"columns":[{"name":"Intercept"},{"name":"x","parts":[{"factor":{"column":"x"}}]}]},"standardised":{"centers":[0.0,-0.06929363760293995],"spreads":[1.0,0.9709136366166109]},"family":"gaussian","point":[0.05676740714150526,0.45370808258750395],"hessian":true}}','{"kind":"likelihood_value","rows":300,"loss":167.19404187122007,"gradient":[-27.194770600774046,-10.278481621178138],"hessian":[[300.0,-10.343880720612818],[-10.343880720612818,270.6697691031349]]}',NULL,NULL);
INSERT INTO "assignments" VALUES('c666d837acda6f8e7f7edf5c93610eb5','c08e4468f2895d63',1,'s0','withdrawn',NULL,NULL,'{"method":"pooled","dataset":"d","task":{"kind":"describe_design","model":{"formula":{"response":{"column":"y"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"continuous"}}}',NULL,NULL,NULL);
INSERT INTO "assignments" VALUES('1ae68a3320efea5c3d1a58d5875938e4','c08e4468f2895d63',1,'s1','withdrawn',NULL,NULL,'{"method":"pooled","dataset":"d","task":{"kind":"describe_design","model":{"formula":{"response":{"column":"y"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"continuous"}}}',NULL,NULL,NULL);
INSERT INTO "assignments" VALUES('1ed5efc95924b6e59cf03221d9580031','06cc2730660b8eb4',1,'s0','open',NULL,NULL,'{"method":"pooled","dataset":"d","task":{"kind":"describe_design","model":{"formula":{"response":{"column":"y"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"continuous"}}}',NULL,1.79764298928216910357e+09,NULL);
INSERT INTO "assignments" VALUES('679d0a337d79c7490b19642b347f3e1b','06cc2730660b8eb4',1,'s1','answered','b51b80ffa60f74e023854145db12f31f1f909b2eedc2406482ef049d30d6863b','2e28d1e30eab285a5efa16445bc8be35e05c74a84e1110e5a81b3b8bc41c7c00851cf3b6af9150f89611c1a03f146bd43abe1ba779f1d6610bd1c77d1c01960f','{"method":"pooled","dataset":"d","task":{"kind":"describe_design","model":{"formula":{"response":{"column":"y"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"continuous"}}}','{"kind":"design_facts","rows":300,"dropped":0,"most_missing":null,"levels":{},"merged":[],"yes_no":[],"response":{"rows":300,"mean":0.13177296818320827,"squares":397.7448430540704},"classes":{},"terms":[[{"rows":300,"mean":-0.1027703537602021,"squares":254.81695452382002}]]}',NULL,NULL);
CREATE TABLE events (
	number INTEGER NOT NULL, 
	time DOUBLE NOT NULL, 
	actor VARCHAR NOT NULL, 
	action VARCHAR NOT NULL, 
	subject VARCHAR NOT NULL, 
	PRIMARY KEY (number)
);
INSERT INTO "events" VALUES(1,1.79764298351331663133e+09,'demo','token_created','63ba4d347b9d (analyst demo)');
INSERT INTO "events" VALUES(2,1.79764298488636636731e+09,'demo','site_invited','s0');
INSERT INTO "events" VALUES(3,1.7976429849032232761e+09,'demo','site_invited','s1');
INSERT INTO "events" VALUES(4,1.7976429874848134518e+09,'site s0','site_enrolled','60e4d3819a0bcc5c4ae28a4c3c11b52ce7ed9f81823e45b6ae46b2ac408ee484');
INSERT INTO "events" VALUES(5,1.79764298753647112851e+09,'site s1','site_enrolled','b51b80ffa60f74e023854145db12f31f1f909b2eedc2406482ef049d30d6863b');
INSERT INTO "events" VALUES(6,1.79764298771657109266e+09,'demo','analysis_submitted','10f4b27076a09b56');
INSERT INTO "events" VALUES(7,1.79764298789742588994e+09,'demo','result_read','10f4b27076a09b56');
INSERT INTO "events" VALUES(8,1.79764298790353584285e+09,'demo','bundle_read','10f4b27076a09b56');
INSERT INTO "events" VALUES(9,1.7976429879258124828e+09,'demo','analysis_submitted','c08e4468f2895d63');
INSERT INTO "events" VALUES(10,1.7976429879561226368e+09,'demo','analysis_cancelled','c08e4468f2895d63');
INSERT INTO "events" VALUES(11,1.79764298798938584322e+09,'demo','analysis_submitted','06cc2730660b8eb4');
CREATE TABLE invitations (
	digest VARCHAR NOT NULL, 
	site VARCHAR NOT NULL, 
	expires_at DOUBLE NOT NULL, 
	used_by VARCHAR, 
	PRIMARY KEY (digest)
);
INSERT INTO "invitations" VALUES('c80542a93b031de2d3ae73c821dab1416d626d7736b6ad6c58cd87e65527b9b5','s0',1.79764328488254976267e+09,'60e4d3819a0bcc5c4ae28a4c3c11b52ce7ed9f81823e45b6ae46b2ac408ee484');
INSERT INTO "invitations" VALUES('942394d59f86196ab8fd5d9a274ccc49a046528c4921bde3edee2597e072d213','s1',1.79764328490271377562e+09,'b51b80ffa60f74e023854145db12f31f1f909b2eedc2406482ef049d30d6863b');
CREATE TABLE leases (
	analysis VARCHAR NOT NULL, 
	holder VARCHAR NOT NULL, 
	expires_at DOUBLE NOT NULL, 
	PRIMARY KEY (analysis)
);
INSERT INTO "leases" VALUES('06cc2730660b8eb4','9a0bb9d596c30f2e',0.0);
CREATE TABLE nonces (
	nonce VARCHAR NOT NULL, 
	expires_at DOUBLE NOT NULL, 
	PRIMARY KEY (nonce)
);
CREATE TABLE retired_keys (
	public_key VARCHAR NOT NULL, 
	PRIMARY KEY (public_key)
);
CREATE TABLE rounds (
	analysis VARCHAR NOT NULL, 
	number INTEGER NOT NULL, 
	title VARCHAR NOT NULL, 
	opened_at DOUBLE NOT NULL, 
	PRIMARY KEY (analysis, number), 
	FOREIGN KEY(analysis) REFERENCES analyses (id)
);
INSERT INTO "rounds" VALUES('10f4b27076a09b56',1,'agreeing the design',1.79764298777374458308e+09);
INSERT INTO "rounds" VALUES('10f4b27076a09b56',2,'evaluating the likelihood',1.79764298783851742737e+09);
INSERT INTO "rounds" VALUES('10f4b27076a09b56',3,'evaluating the likelihood',1797642987.86742);
INSERT INTO "rounds" VALUES('c08e4468f2895d63',1,'agreeing the design',1.79764298795136928557e+09);
INSERT INTO "rounds" VALUES('06cc2730660b8eb4',1,'agreeing the design',1.79764298799853491786e+09);
CREATE TABLE sites (
	name VARCHAR NOT NULL, 
	public_key VARCHAR NOT NULL, 
	datasets JSON NOT NULL, 
	version VARCHAR, 
	last_seen DOUBLE, revoked_at DOUBLE, offer JSON, 
	PRIMARY KEY (name)
);
INSERT INTO "sites" VALUES('s0','60e4d3819a0bcc5c4ae28a4c3c11b52ce7ed9f81823e45b6ae46b2ac408ee484','["d"]','0.2.0',1.79764298923093843456e+09,NULL,'{"d": {"columns": null, "policy": {"min_rows": 10, "min_cell": 3, "max_levels": 40, "max_parameter_share": 0.3333333333333333, "max_row_share": 0.95, "methods": null, "analysts": null, "max_rounds": 1000, "max_draws": 1000000, "max_seconds": 14400.0, "max_memory_mb": null, "near_duplicates": "warn", "approval": "message"}}}');
INSERT INTO "sites" VALUES('s1','b51b80ffa60f74e023854145db12f31f1f909b2eedc2406482ef049d30d6863b','["d"]','0.2.0',1.79764298801680946346e+09,NULL,'{"d": {"columns": ["x", "z", "group", "exposure", "y", "sick", "visits", "time", "died"], "policy": {"min_rows": 10, "min_cell": 3, "max_levels": 40, "max_parameter_share": 0.3333333333333333, "max_row_share": 0.95, "methods": null, "analysts": null, "max_rounds": 1000, "max_draws": 1000000, "max_seconds": 14400.0, "max_memory_mb": null, "near_duplicates": "warn", "approval": "none"}}}');
CREATE TABLE tokens (
	digest VARCHAR NOT NULL, 
	name VARCHAR NOT NULL, 
	role VARCHAR NOT NULL, 
	created_at DOUBLE NOT NULL, revoked_at DOUBLE, 
	PRIMARY KEY (digest)
);
INSERT INTO "tokens" VALUES('63ba4d347b9dc7c68060e6f5a1cf6e79a001718becef5bf4d24040bcbb7f2917','demo','analyst',1.79764298351084518437e+09,NULL);
CREATE UNIQUE INDEX sites_by_key ON sites (public_key);
CREATE INDEX nonces_by_expiry ON nonces (expires_at);
CREATE INDEX analyses_by_time ON analyses (submitted_at);
CREATE INDEX analyses_by_state ON analyses (state);
CREATE INDEX assignments_by_site ON assignments (site, state);
CREATE UNIQUE INDEX assignments_by_round ON assignments (analysis, round, site);
CREATE UNIQUE INDEX analyses_by_submission ON analyses (analyst, submission);
COMMIT;
