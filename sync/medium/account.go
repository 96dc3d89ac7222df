package medium

import (
	"cmp"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"sync/atomic"

	"github.com/minio/minio-go/v7/pkg/credentials"
	"gopkg.in/ini.v1"
)

const awsEndpoint = "https://s3.amazonaws.com"

// Account says where an S3 service is and how to sign requests to it.
type Account struct {
	Endpoint     string
	Region       string // empty: ask the service
	AccessKey    string
	SecretKey    string
	SessionToken string
}

// FindAccount reads this process's AWS variables and profile files, in the AWS tools' order. It never consults an
// instance metadata address.
func FindAccount() (Account, error) {
	name := cmp.Or(os.Getenv("AWS_PROFILE"), "default")
	keys, err := credentials.NewEnvAWS().GetWithContext(nil)
	if err != nil || keys.AccessKeyID == "" {
		keys, err = credentials.NewFileAWSCredentials("", name).GetWithContext(nil)
	}
	if err != nil || keys.AccessKeyID == "" || keys.SecretAccessKey == "" {
		return Account{}, fmt.Errorf("%w: no S3 credentials (profile %q: %w); set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, "+
			"or AWS_PROFILE", ErrDenied, name, cmp.Or(err, errNoKeys))
	}
	profile := readProfile(name)
	return Account{
		Endpoint:     cmp.Or(os.Getenv("AWS_ENDPOINT_URL_S3"), os.Getenv("AWS_ENDPOINT_URL"), profile["endpoint_url"], awsEndpoint),
		Region:       cmp.Or(os.Getenv("AWS_REGION"), os.Getenv("AWS_DEFAULT_REGION"), profile["region"]),
		AccessKey:    keys.AccessKeyID,
		SecretKey:    keys.SecretAccessKey,
		SessionToken: keys.SessionToken,
	}, nil
}

// readProfile returns a profile's settings from the AWS config file, which is optional.
func readProfile(name string) map[string]string {
	home, _ := os.UserHomeDir() // without one, only AWS_CONFIG_FILE can name the file
	file, err := ini.LoadSources(ini.LoadOptions{AllowNestedValues: true},
		cmp.Or(os.Getenv("AWS_CONFIG_FILE"), filepath.Join(home, ".aws", "config")))
	if err != nil {
		return nil
	}
	if name != "default" {
		name = "profile " + name
	}
	return file.Section(name).KeysHash()
}

func (a Account) host() (host string, secure bool, err error) {
	u, err := url.Parse(a.Endpoint)
	if err != nil || u.Host == "" || (u.Scheme != "http" && u.Scheme != "https") || (u.Path != "" && u.Path != "/") {
		return "", false, fmt.Errorf("bad S3 endpoint %q: set AWS_ENDPOINT_URL to https://host[:port]", a.Endpoint)
	}
	return u.Host, u.Scheme == "https", nil
}

// keyring gives minio-go the keys of an account that can be replaced.
type keyring struct{ account atomic.Pointer[Account] }

func (k *keyring) IsExpired() bool                      { return true } // so that it asks each time
func (k *keyring) Retrieve() (credentials.Value, error) { return k.RetrieveWithCredContext(nil) }

func (k *keyring) RetrieveWithCredContext(*credentials.CredContext) (credentials.Value, error) {
	a := k.account.Load()
	return credentials.Value{
		AccessKeyID: a.AccessKey, SecretAccessKey: a.SecretKey, SessionToken: a.SessionToken, SignerType: credentials.SignatureV4,
	}, nil
}
