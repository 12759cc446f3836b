BEGIN TRANSACTION;
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "alembic_version" VALUES('0001');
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
	result TEXT, 
	PRIMARY KEY (id)
);
INSERT INTO "analyses" VALUES('eb47449a8bfb3bb3','pooled','d','ana','0.1.0','succeeded',10,1.79763816517151570322e+09,1.79763816536977386476e+09,NULL,'{"method":"pooled","dataset":"d","sites":["s0","s1"],"alpha":0.05,"seed":1,"levels":{},"family":"gaussian","formula":"y ~ x","site_intercepts":false,"variance":"model","algorithm":"auto","externals":[]}','{"method":"pooled","estimates":[{"term":"Intercept","estimate":0.08914833399911996,"se":0.044297375460434024,"lower":0.002327073487020867,"upper":0.17596959451121907},{"term":"x","estimate":0.46730014439653167,"se":0.04548177920190242,"lower":0.378157495208,"upper":0.5564427935850633}],"comparisons":{"internal_only":[{"term":"Intercept","estimate":0.08914833399911996,"se":0.044297375460434024,"lower":0.002327073487020867,"upper":0.17596959451121907},{"term":"x","estimate":0.46730014439653167,"se":0.04548177920190242,"lower":0.378157495208,"upper":0.5564427935850633}]},"sites":[{"name":"s0","n":300,"status":"used","reason":null,"code":null,"dropped":0},{"name":"s1","n":300,"status":"used","reason":null,"code":null,"dropped":0}],"warnings":[],"details":{"design":{"terms":["Intercept","x"],"levels":{},"withheld":{},"event":null,"treatment":null},"algorithm":"newton","iterations":2,"trace":[{"algorithm":"newton","objective":394.9083670411295,"estimates":[0.05676740714150507,0.0]},{"algorithm":"newton","objective":346.3003937087758,"estimates":[0.08914833399912003,0.46730014439653167]}],"sigma":1.0823100026882249,"externals":{}},"provenance":{"version":"0.1.0","seed":1,"spec":{"method":"pooled","dataset":"d","sites":["s0","s1"],"alpha":0.05,"seed":1,"levels":{},"family":"gaussian","formula":"y ~ x","site_intercepts":false,"variance":"model","algorithm":"auto","externals":[]},"rounds":3,"bytes":3447,"format":1}}');
INSERT INTO "analyses" VALUES('4b266c54f67f2744','pooled','d','ana','0.1.0','running',5,1.79763816560567951195e+09,NULL,NULL,'{"method":"pooled","dataset":"d","sites":["s0","s1"],"alpha":0.05,"seed":1,"levels":{},"family":"gaussian","formula":"y ~ x","site_intercepts":false,"variance":"model","algorithm":"auto","externals":[]}',NULL);
INSERT INTO "analyses" VALUES('4e42be0c8fe8622f','pooled','d','ana','0.1.0','cancelled',2,1.79763816569670891766e+09,1.79763816572364878649e+09,'{"type":"about:blank","title":"Conflict","status":409,"detail":"ana cancelled the analysis.","code":"cancelled"}','{"method":"pooled","dataset":"d","sites":["s0","s1"],"alpha":0.05,"seed":1,"levels":{},"family":"gaussian","formula":"y ~ x","site_intercepts":false,"variance":"model","algorithm":"auto","externals":[]}',NULL);
CREATE TABLE assignments (
	id VARCHAR NOT NULL, 
	analysis VARCHAR NOT NULL, 
	round INTEGER NOT NULL, 
	site VARCHAR NOT NULL, 
	state VARCHAR NOT NULL, 
	public_key VARCHAR, 
	signature VARCHAR, 
	request TEXT NOT NULL, 
	reply TEXT, 
	PRIMARY KEY (id), 
	FOREIGN KEY(analysis) REFERENCES analyses (id)
);
INSERT INTO "assignments" VALUES('05f699df29a6c8e4bd9845f6c51bf57d','eb47449a8bfb3bb3',1,'s0','answered','b87d9d34739a299fea294d66daf7725abcd84d2403fe634d94d832c519621390','f0cb22ad805e664d03e3d17ee13292951ea2f33144747142b549e9fed10b1e3a2571ba34911b4b1e8cfa3f8860582da7aa05b6d68374f5858d6333b14f1ab404','{"method":"pooled","dataset":"d","task":{"kind":"describe_design","model":{"formula":{"response":{"column":"y"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"continuous"}}}','{"kind":"design_facts","rows":300,"dropped":0,"most_missing":null,"levels":{},"merged":[],"yes_no":[],"response":{"rows":300,"mean":-0.018238153900198117,"squares":423.0312809515658},"classes":{},"terms":[[{"rows":300,"mean":-0.0358169214456778,"squares":310.7870193370354}]]}');
INSERT INTO "assignments" VALUES('d0a6b97c2603e4d01be81b51d1898f49','eb47449a8bfb3bb3',1,'s1','answered','e2d76970257c7e108943e03a751e8468e3ba5451fca3b5e855fc7d944cc40873','852f2452ab58cc2e1f5bc208327b269e05af4b7f618043c1c2f5ed88c8fd3bc52c123c16b26ff70df6f9169a895ab51bfab14f8d37e34e653d7809da17fd0400','{"method":"pooled","dataset":"d","task":{"kind":"describe_design","model":{"formula":{"response":{"column":"y"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"continuous"}}}','{"kind":"design_facts","rows":300,"dropped":0,"most_missing":null,"levels":{},"merged":[],"yes_no":[],"response":{"rows":300,"mean":0.13177296818320827,"squares":397.7448430540704},"classes":{},"terms":[[{"rows":300,"mean":-0.1027703537602021,"squares":254.81695452382002}]]}');
INSERT INTO "assignments" VALUES('9612810e10758475a2881f77a65600f7','eb47449a8bfb3bb3',2,'s0','answered','b87d9d34739a299fea294d66daf7725abcd84d2403fe634d94d832c519621390','f10a9f725bfc7a6dd9946a4e1959dfc953a004d825d0a1d78e684623879e248f81d7b7ef88c4f0093aeb6a022a6dbb1c1d964dc3aca3f5082b87d9afc8b62600','{"method":"pooled","dataset":"d","task":{"kind":"evaluate_likelihood","design":{"model":{"formula":{"response":{"column":"y"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"continuous"},"columns":[{"name":"Intercept"},{"name":"x","parts":[{"factor":{"column":"x"}}]}]},"standardised":{"centers":[0.0,-0.06929363760293995],"spreads":[1.0,0.9709136366166109]},"family":"gaussian","point":[0.05676740714150507,0.0],"hessian":true}}','{"kind":"likelihood_value","rows":300,"loss":212.35951560386005,"gradient":[22.501668312510912,-139.46493857900128],"hessian":[[300.0,10.343880720612837],[10.343880720612837,330.04353668594683]]}');
INSERT INTO "assignments" VALUES('c01b68c8998f23b410f53198b8c5cec7','eb47449a8bfb3bb3',2,'s1','answered','e2d76970257c7e108943e03a751e8468e3ba5451fca3b5e855fc7d944cc40873','1d243279c049ac79c32d88739eafbc429ca4b472e08fee60af21de7444ee0ebece91866aca5aa36c75686852eb7da8c70e76875bf661b27ab440b44f63598e04','{"method":"pooled","dataset":"d","task":{"kind":"evaluate_likelihood","design":{"model":{"formula":{"response":{"column":"y"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"continuous"},"columns":[{"name":"Intercept"},{"name":"x","parts":[{"factor":{"column":"x"}}]}]},"standardised":{"centers":[0.0,-0.06929363760293995],"spreads":[1.0,0.9709136366166109]},"family":"gaussian","point":[0.05676740714150507,0.0],"hessian":true}}','{"kind":"likelihood_value","rows":300,"loss":199.71629665511233,"gradient":[-22.501668312511015,-133.08354357536385],"hessian":[[300.0,-10.343880720612818],[-10.343880720612818,270.6697691031349]]}');
INSERT INTO "assignments" VALUES('8d0a82c10140b0003a5387b3a48dfbf2','eb47449a8bfb3bb3',3,'s0','answered','b87d9d34739a299fea294d66daf7725abcd84d2403fe634d94d832c519621390','31417773172c61160163f9e015844f156fe3236894d8450b5ae2f58f77370ec936acf36186b94287d33c51412420c7db6f22949f497ba9ee5729e18baf338809','{"method":"pooled","dataset":"d","task":{"kind":"evaluate_likelihood","design":{"model":{"formula":{"response":{"column":"y"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"continuous"},"columns":[{"name":"Intercept"},{"name":"x","parts":[{"factor":{"column":"x"}}]}]},"standardised":{"centers":[0.0,-0.06929363760293995],"spreads":[1.0,0.9709136366166109]},"family":"gaussian","point":[0.05676740714150526,0.45370808258750395],"hessian":true}}','{"kind":"likelihood_value","rows":300,"loss":183.05304576255654,"gradient":[27.19477060077409,10.278481621178136],"hessian":[[300.0,10.343880720612837],[10.343880720612837,330.04353668594683]]}');
INSERT INTO "assignments" VALUES('059b8a509130df1745c905092e5aa160','eb47449a8bfb3bb3',3,'s1','answered','e2d76970257c7e108943e03a751e8468e3ba5451fca3b5e855fc7d944cc40873','b36c8f3105738489d9e447d4ff891a737bcbfd0e1e67065b4be5d861ef1dece0091189429d8287903d8816ab315c81c1617e9790e919cc95595564c85eedd301','{"method":"pooled","dataset":"d","task":{"kind":"evaluate_likelihood","design":{"model":{"formula":{"response":{"column":"y"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"continuous"},"columns":[{"name":"Intercept"},{"name":"x","parts":[{"factor":{"column":"x"}}]}]},"standardised":{"centers":[0.0,-0.06929363760293995],"spreads":[1.0,0.9709136366166109]},"family":"gaussian","point":[0.05676740714150526,0.45370808258750395],"hessian":true}}','{"kind":"likelihood_value","rows":300,"loss":167.19404187122007,"gradient":[-27.194770600774046,-10.278481621178138],"hessian":[[300.0,-10.343880720612818],[-10.343880720612818,270.6697691031349]]}');
INSERT INTO "assignments" VALUES('f4238f05c8604e5aabcad68ac9708d21','4b266c54f67f2744',1,'s0','answered','b87d9d34739a299fea294d66daf7725abcd84d2403fe634d94d832c519621390','b3cbb833af53b7d8d653ee9971bbd29343bd2f55a81a7dec32ee681d11f056bc635d365f738ca9e0313f7dbebd675086ebc994c65cb00c6344310dd003c81202','{"method":"pooled","dataset":"d","task":{"kind":"describe_design","model":{"formula":{"response":{"column":"y"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"continuous"}}}','{"kind":"design_facts","rows":300,"dropped":0,"most_missing":null,"levels":{},"merged":[],"yes_no":[],"response":{"rows":300,"mean":-0.018238153900198117,"squares":423.0312809515658},"classes":{},"terms":[[{"rows":300,"mean":-0.0358169214456778,"squares":310.7870193370354}]]}');
INSERT INTO "assignments" VALUES('dc62e6b20ef6463386697d3d9af01178','4b266c54f67f2744',1,'s1','answered','e2d76970257c7e108943e03a751e8468e3ba5451fca3b5e855fc7d944cc40873','3f7cdbd53c43ad4389143b196afb5cf8e955d19cd3f97ea9eec6725a40de0565fa409a29883109fa2d7dee71e0f413511670519afc33e3f4c24dd3485893e605','{"method":"pooled","dataset":"d","task":{"kind":"describe_design","model":{"formula":{"response":{"column":"y"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"continuous"}}}','{"kind":"design_facts","rows":300,"dropped":0,"most_missing":null,"levels":{},"merged":[],"yes_no":[],"response":{"rows":300,"mean":0.13177296818320827,"squares":397.7448430540704},"classes":{},"terms":[[{"rows":300,"mean":-0.1027703537602021,"squares":254.81695452382002}]]}');
INSERT INTO "assignments" VALUES('b4261dfcb638034edb42ae8e1f8093ee','4b266c54f67f2744',2,'s0','answered','b87d9d34739a299fea294d66daf7725abcd84d2403fe634d94d832c519621390','a41ad1251480bc86bc1b84b7be22349882ae1665ac3944ed32e766a9a83e5d6d87a13562f247bf460785f4d93a5d5a04e728e10058dd531f8fbf7d7f07ad940c','{"method":"pooled","dataset":"d","task":{"kind":"evaluate_likelihood","design":{"model":{"formula":{"response":{"column":"y"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"continuous"},"columns":[{"name":"Intercept"},{"name":"x","parts":[{"factor":{"column":"x"}}]}]},"standardised":{"centers":[0.0,-0.06929363760293995],"spreads":[1.0,0.9709136366166109]},"family":"gaussian","point":[0.05676740714150507,0.0],"hessian":true}}','{"kind":"likelihood_value","rows":300,"loss":212.35951560386005,"gradient":[22.501668312510912,-139.46493857900128],"hessian":[[300.0,10.343880720612837],[10.343880720612837,330.04353668594683]]}');
INSERT INTO "assignments" VALUES('202f5e52813f83d544dd7fbf30bb1491','4b266c54f67f2744',2,'s1','open',NULL,NULL,'{"method":"pooled","dataset":"d","task":{"kind":"evaluate_likelihood","design":{"model":{"formula":{"response":{"column":"y"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"continuous"},"columns":[{"name":"Intercept"},{"name":"x","parts":[{"factor":{"column":"x"}}]}]},"standardised":{"centers":[0.0,-0.06929363760293995],"spreads":[1.0,0.9709136366166109]},"family":"gaussian","point":[0.05676740714150507,0.0],"hessian":true}}',NULL);
INSERT INTO "assignments" VALUES('0ed72ff34bbed4b2013fc7a9e1cee534','4e42be0c8fe8622f',1,'s0','withdrawn',NULL,NULL,'{"method":"pooled","dataset":"d","task":{"kind":"describe_design","model":{"formula":{"response":{"column":"y"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"continuous"}}}',NULL);
INSERT INTO "assignments" VALUES('bc8afa7dab393d3fd4f0f51e514f5723','4e42be0c8fe8622f',1,'s1','withdrawn',NULL,NULL,'{"method":"pooled","dataset":"d","task":{"kind":"describe_design","model":{"formula":{"response":{"column":"y"},"terms":[{"factors":[{"column":"x"}]}]},"outcome":"continuous"}}}',NULL);
CREATE TABLE invitations (
	digest VARCHAR NOT NULL, 
	site VARCHAR NOT NULL, 
	expires_at DOUBLE NOT NULL, 
	used_by VARCHAR, 
	PRIMARY KEY (digest)
);
INSERT INTO "invitations" VALUES('9f162f694abdc2576de0fffb04f9c2b69e2ae51bcc6a1dee19093b9d7b8314e4','s0',1.79763822500769877431e+09,'b87d9d34739a299fea294d66daf7725abcd84d2403fe634d94d832c519621390');
INSERT INTO "invitations" VALUES('2714b763ee14a3aea82fa331e0fd7501f586f86dcc1386794036b3bcbebca684','s1',1.79763822504194307324e+09,'e2d76970257c7e108943e03a751e8468e3ba5451fca3b5e855fc7d944cc40873');
CREATE TABLE nonces (
	nonce VARCHAR NOT NULL, 
	expires_at DOUBLE NOT NULL, 
	PRIMARY KEY (nonce)
);
CREATE TABLE rounds (
	analysis VARCHAR NOT NULL, 
	number INTEGER NOT NULL, 
	title VARCHAR NOT NULL, 
	opened_at DOUBLE NOT NULL, 
	PRIMARY KEY (analysis, number), 
	FOREIGN KEY(analysis) REFERENCES analyses (id)
);
INSERT INTO "rounds" VALUES('eb47449a8bfb3bb3',1,'agreeing the design',1.79763816519560027124e+09);
INSERT INTO "rounds" VALUES('eb47449a8bfb3bb3',2,'evaluating the likelihood',1.79763816526004433634e+09);
INSERT INTO "rounds" VALUES('eb47449a8bfb3bb3',3,'evaluating the likelihood',1.79763816531741929052e+09);
INSERT INTO "rounds" VALUES('4b266c54f67f2744',1,'agreeing the design',1.79763816561596894262e+09);
INSERT INTO "rounds" VALUES('4b266c54f67f2744',2,'evaluating the likelihood',1.79763816567142629618e+09);
INSERT INTO "rounds" VALUES('4e42be0c8fe8622f',1,'agreeing the design',1.7976381657076876163e+09);
CREATE TABLE sites (
	name VARCHAR NOT NULL, 
	public_key VARCHAR NOT NULL, 
	datasets JSON NOT NULL, 
	version VARCHAR, 
	last_seen DOUBLE, 
	PRIMARY KEY (name)
);
INSERT INTO "sites" VALUES('s0','b87d9d34739a299fea294d66daf7725abcd84d2403fe634d94d832c519621390','["d"]','test',1.79763816571270394328e+09);
INSERT INTO "sites" VALUES('s1','e2d76970257c7e108943e03a751e8468e3ba5451fca3b5e855fc7d944cc40873','["d"]','test',1.79763816564463615411e+09);
CREATE TABLE tokens (
	digest VARCHAR NOT NULL, 
	name VARCHAR NOT NULL, 
	role VARCHAR NOT NULL, 
	created_at DOUBLE NOT NULL, 
	PRIMARY KEY (digest)
);
INSERT INTO "tokens" VALUES('254fd89a8c48a02fb057cc7eccbbf9bbec85b0d3a8a06fee97390ff970a74021','ana','analyst',1.79763816509452319146e+09);
CREATE UNIQUE INDEX sites_by_key ON sites (public_key);
CREATE INDEX nonces_by_expiry ON nonces (expires_at);
CREATE INDEX analyses_by_state ON analyses (state);
CREATE INDEX analyses_by_time ON analyses (submitted_at);
CREATE UNIQUE INDEX assignments_by_round ON assignments (analysis, round, site);
CREATE INDEX assignments_by_site ON assignments (site, state);
COMMIT;
